// A child that writes one line at a time has its pipe read at intervals, and a flood reuses its write buffers.
import t from 'tap'
import { balances, serve } from '../support/gateway.js'
import { numbers } from '../support/nats.js'

const COUNT = 30_000
const stdout = { history: '16KiB' }
const gateway = await serve(t, {
  processes: {
    trickle: { command: `seq ${COUNT} | while read -r line; do echo "$line"; done`, start: 'demand', stdout },
    flood: { command: `seq -f '%0200.0f' ${COUNT}`, start: 'demand' },
  },
})

for (const name of ['trickle', 'flood']) {
  t.test(`a ${name} reaches a subscriber that keeps pausing, whole and in order`, async (t) => {
    const socket = await gateway.socket(`${name}/stream`)
    for (let count = 1000; count < COUNT; count += 5000) {
      await socket.first(count)
      socket.ws.pause()
      t.ok(balances(await gateway.status(name)))
      socket.ws.resume()
    }
    t.equal((await socket.closed).code, 1000)
    t.equal(socket.items.map(Number).join(), numbers(1, COUNT).join())
  })
}

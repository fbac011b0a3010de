// Has 147 numbers squared and stored, checks the total, and shuts the whole application down.
import { createInterface } from 'node:readline'

const COUNT = 147
const send = (dest, body) => console.log(JSON.stringify({ dest, body }))

// Nobody may own "squares" yet. The gateway holds these until somebody does.
for (let n = 1; n <= COUNT; n++) send('squares', { type: 'square', msg_id: n, n })

let squared = 0
for await (const line of createInterface({ input: process.stdin })) {
  const { body } = JSON.parse(line)
  if (body.type === 'square_ok') {
    send('totals', { type: 'add', value: body.square })
    if (++squared === COUNT) send('totals', { type: 'read', msg_id: COUNT + 1 })
  } else if (body.type === 'read_ok') {
    console.error(`${body.count} squares add up to ${body.total}`)
    send('gateway', { type: 'shutdown' })
  } else if (body.type === 'error') {
    console.error(`message ${body.in_reply_to} came back: ${body.text}`)
  }
}

import t from 'tap'
import { Client } from '../../dist/client/index.js'
import { serve } from '../support/gateway.js'
import { needsNats, startGateway, startNats, untilReady } from '../support/nats.js'
import { eventually } from '../support/wait.js'

const ADMIN = 'the-admin-token'
const total = ({ counts }) => counts.reduce((sum, count) => sum + count)

t.test('details have usage and reply times, and a masked command for those who control', async (t) => {
  const tokens = [{ token: ADMIN }, { token: 'other', scopes: ['read', 'write'], processes: ['slow'] }]
  const processes = {
    slow: { command: `while read -r line; do sleep 0.1; echo "$line"; done # ${ADMIN}` },
    busy: { command: ['sh', '-c', 'read -r _; (while :; do :; done)', `--token=${ADMIN}`] },
  }
  const { url } = await serve(t, { auth: { tokens }, processes })
  const [admin, other] = [ADMIN, 'other'].map((token) => new Client({ url, token }))

  await admin.request('slow', 'hello')
  const { command, replies, residentBytes } = await admin.details('slow')
  t.match(command, /done # \*{8}$/)
  t.ok(residentBytes > 100_000)
  t.equal(total(replies), 1)
  t.ok(replies.sum >= 0.1)
  t.ok(replies.counts.indexOf(1) > replies.bounds.indexOf(0.1))

  await admin.send('busy', 'go')
  const busy = await eventually(
    () => admin.details('busy'),
    ({ cpuSeconds }) => cpuSeconds >= 0.02,
  )
  t.equal(busy.command.at(-1), '--token=********')
  t.equal(total(busy.deliveries), 1)
  await admin.stop('busy')

  const seen = await other.details('slow')
  t.same([seen.command, total(seen.replies)], [undefined, 1])
  await t.rejects(other.details('busy'), { statusCode: 403 })
})

t.test("another gateway's details are relayed, and a pool's are added up", needsNats(), async (t) => {
  const nats = await startNats(t)
  const pool = { command: ['cat'], pool: 'cluster' }
  const gateways = await Promise.all([
    startGateway(t, nats, 'a', { pool, own: { command: 'cat' } }),
    startGateway(t, nats, 'b', { pool }),
  ])
  await Promise.all(gateways.map((gateway) => untilReady(gateway)))
  const [, b] = gateways
  await b.untilState('running', 'own')
  await b.post('own/requests', 'hello')
  const own = (await b.get('own/details')).json
  t.same([own.command, total(own.replies)], ['cat', 1])

  await b.until(({ instances }) => instances === 2, 'pool')
  await Promise.all(['1', '2', '3', '4'].map((body) => b.post('pool/requests', body)))
  for (const gateway of gateways) {
    const details = await eventually(
      async () => (await gateway.get('pool/details')).json,
      ({ nodes }) => nodes.length === 2,
    )
    t.same([details.command, details.nodes, total(details.replies)], [['cat'], ['a', 'b'], 4])
  }
})

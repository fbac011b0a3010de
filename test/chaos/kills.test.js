import t from 'tap'
import { needs } from '../support/system.js'
import { auditHandling, auditSubscriber } from './kill-audit.js'
import { Kills } from './kills.js'

const seed = Number(process.env.SEED ?? 1)

t.test(
  `through SIGKILLs of the gateway, all that got 202 is handled in order, seed ${seed}`,
  needs('gcc'),
  async (t) => {
    const kills = await Kills.start(t, seed)
    await kills.run(5)
    const lanes = await kills.finish()
    t.same(kills.audit(lanes).slice(0, 10), [])
    for (const { name, status, subscriber } of lanes) {
      t.ok(status.ledger.stdin.delivered > 0 && subscriber.reread > 0, `${name} worked`)
    }
    t.ok(
      lanes.some(({ status }) => status.redelivered > 0),
      'the kills were felt',
    )

    await t.test('the audit notices', async (t) => {
      const [, lane] = lanes
      const { handled, status, subscriber } = lane
      const found = (changes) => auditHandling({ ...lane, ...changes }).join('\n')
      const [first] = lane.senders[0].accepted
      const others = handled.filter(({ text }) => text !== first)
      t.match(found({ handled: others }), 'was never handled')
      t.match(found({ handled: [...others, { child: 'new', text: first, isDone: true }] }), 'out of order')
      t.match(found({ handled: [...handled, handled[0]], status: { ...status, redelivered: 0 } }), 'exceed redelivered')
      t.match(found({ status: { ...status, ledger: { stdin: { ...status.ledger.stdin, sent: 1 } } } }), 'disagrees')
      const skipping = [handled[0], handled[0]].map(({ text }, index) => [index + 1, `line|||${text}`])
      t.match(auditSubscriber({ ...lane, subscriber: { ...subscriber, events: new Map(skipping) } }), [/in a row/])
    })
  },
)

import { repeatsIn } from './kill-audit.js'

const KILLS_A_STAGE = 20

/** Kills the gateway `count` times, prints the figures, and returns every problem. */
export async function soakKills(kills, count) {
  while (kills.count < count && kills.problems.length === 0) {
    await kills.run(Math.min(KILLS_A_STAGE, count - kills.count))
    console.log(`${kills.count} kills`)
  }
  const lanes = await kills.finish()
  console.table(Object.fromEntries(lanes.map((lane) => [lane.name, figuresOf(lane)])))
  return kills.audit(lanes)
}

function figuresOf({ senders, subscriber, handled, status }) {
  const sum = (measure) => senders.reduce((total, sender) => total + measure(sender), 0)
  return {
    'got 202': sum(({ accepted }) => accepted.length),
    delivered: status.ledger.stdin.delivered,
    repeats: repeatsIn(handled),
    redelivered: status.redelivered,
    'replayed keys': sum(({ replays }) => replays),
    events: subscriber.events.size,
    'read twice': subscriber.reread,
    gaps: subscriber.gaps.length,
  }
}

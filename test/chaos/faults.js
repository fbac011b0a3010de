// Each fault strikes while messages are under way, and leaves things able to go on.
import { eventually } from '../support/wait.js'
import { mayBeStopped, RECIPIENTS } from './messages.js'

/** A fault may find no run, or a run that ends under it. */
async function command({ gateway }, path, body) {
  const { status, text } = await gateway.post(path, body)
  if (status !== 200 && status !== 409 && status !== 502) throw new Error(`${path} got ${status}: ${text}`)
}

const signal = (lane, target, name) => command(lane, `${target}/signal`, { signal: name })
const whileFeeding = (lane, action) => Promise.all([action, lane.feeder.post()])

/** Feeds the lane until one of the ledger's counts of dropped output has risen. */
async function feedUntilDropped({ gateway, name, feeder }, reason, meanwhile) {
  const count = async () => (await gateway.status(name)).drops.output[reason]
  const before = await count()
  await meanwhile?.()
  await eventually(async () => {
    await feeder.post()
    return (await count()) > before
  })
}

function reconnect({ rover, name, random }) {
  return rover.connect(mayBeStopped(name) ? random.pick(['websocket', 'sse', 'ndjson']) : 'websocket')
}

const ON_CHILDREN = {
  kill: (lane, target) => whileFeeding(lane, signal(lane, target, 'SIGKILL')),
  terminate: (lane, target) => whileFeeding(lane, signal(lane, target, 'SIGTERM')),
  restart: (lane, target) => whileFeeding(lane, command(lane, `${target}/restart`)),
  'close stdin': (lane, target) => whileFeeding(lane, command(lane, `${target}/stdin/close`)),
  async hang(lane, target) {
    await signal(lane, target, 'SIGSTOP')
    for (let batch = 0; batch < 3; batch++) await lane.feeder.post()
    await signal(lane, target, lane.random.pick(['SIGKILL', 'SIGCONT']))
  },
  async stop(lane, target) {
    await whileFeeding(lane, command(lane, `${target}/stop`))
    await lane.feeder.post()
    await command(lane, `${target}/start`)
  },
  async race(lane, target) {
    const actions = [1, 2, 3].map(() => lane.random.pick(['stop', 'start', 'restart']))
    await whileFeeding(lane, Promise.all(actions.map((action) => command(lane, `${target}/${action}`))))
    await command(lane, `${target}/start`)
  },
}

async function crashInsideALine(lane, target) {
  // A child that has read has its signal handlers.
  await eventually(() => lane.feeder.deliver())
  const { run } = await lane.gateway.untilState('running', target)
  await signal(lane, target, 'SIGUSR1')
  await eventually(async () => {
    await lane.feeder.post()
    return (await lane.gateway.status(target)).run > run
  })
}

const ON_SUBSCRIBERS = {
  async 'subscriber leaves'(lane) {
    await whileFeeding(lane, lane.rover.leave())
    await reconnect(lane)
  },
  async 'subscriber vanishes'(lane) {
    await whileFeeding(lane, lane.rover.vanish())
    await reconnect(lane)
  },
  async 'subscriber pauses'(lane) {
    lane.rover.pause()
    await lane.feeder.post()
    await lane.rover.leave()
    await reconnect(lane)
  },
  async 'subscriber stalls'(lane) {
    lane.rover.pause()
    await feedUntilDropped(lane, 'stalled', () => signal(lane, lane.name, 'SIGKILL'))
    await lane.rover.leave()
    await reconnect(lane)
  },
  async 'subscriber is overrun'(lane) {
    lane.skipper.pause()
    await feedUntilDropped(lane, 'overrun')
    lane.skipper.resume()
  },
}

/** Filling a socket's buffers takes megabytes, so these two come half as often. */
const DEAR = ['subscriber stalls', 'subscriber is overrun']
const LOSSY = ['stop', 'race', 'subscriber vanishes']

/** A closed stdin refuses messages. A feeder offers them again, but an envelope becomes a dead letter. */
const isLossy = (kind, target) => LOSSY.includes(kind) || (kind === 'close stdin' && RECIPIENTS.includes(target))

/** The faults of one source and of the recipient that it looks after, each as its name and a function of the lane. */
export function faultsFor(source, recipient) {
  const aimedAt = (target, faults) =>
    Object.entries(faults)
      .filter(([kind]) => mayBeStopped(target) || !isLossy(kind, target))
      .map(([kind, fault]) => [kind, (lane) => fault(lane, target)])
  const all = [
    ...aimedAt(source, { ...ON_CHILDREN, 'crash inside a line': crashInsideALine, ...ON_SUBSCRIBERS }),
    ...(recipient ? aimedAt(recipient, ON_CHILDREN) : []),
  ]
  return [...all, ...all.filter(([kind]) => !DEAR.includes(kind))]
}

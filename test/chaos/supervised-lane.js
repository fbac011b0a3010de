// One supervised process with a log file, whose runs end in one way. One WebSocket feeds it and follows its output.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { endsRun } from '../support/runs.js'
import { LONGER_THAN_A_PIPE } from './messages.js'
import { Random } from './random.js'

const IS_NOT_FROZEN = 'read -r pid < probed.pid; read -r _ _ state _ < /proc/$pid/stat; [ "$state" != T ]'
const freeze = (lane) => lane.signal('SIGSTOP')

/** Each fault stops the child's reading, so that messages are pending when its run ends with `cause`. */
const LANES = {
  probed: {
    kind: 'fail the live probe',
    cause: 'live',
    settings: { command: 'echo $$ > probed.pid; exec ./worker', live: { exec: IS_NOT_FROZEN, every: '100ms' } },
    fault: freeze,
  },
  growing: {
    kind: 'pass maxMemory',
    cause: 'memory',
    settings: { maxMemory: '8MiB' },
    fault: (lane) => lane.signal('SIGUSR2'),
  },
  timed: { kind: 'pass maxRuntime', cause: 'runtime', settings: { maxRuntime: '300ms' }, fault: freeze },
  watched: {
    kind: 'change a watched file',
    cause: 'watch',
    settings: { watch: ['*.source'] },
    async fault(lane) {
      await freeze(lane)
      // One file that changed early in every run would be taken for the child's own.
      writeFileSync(join(lane.gateway.folder, lane.struck.length % 2 ? 'odd.source' : 'even.source'), 'changed')
    },
  },
  scheduled: {
    kind: 'hang past the next scheduled time',
    cause: 'runtime',
    settings: { schedule: '* * * * * *', maxRuntime: '1200ms', restart: 'never' },
    fault: freeze,
  },
  framed: {
    kind: 'crash inside a framed message',
    settings: { framing: 'content-length' },
    fault: (lane) => lane.signal('SIGUSR1'),
  },
}

export const SUPERVISED_PROCESSES = Object.fromEntries(
  Object.entries(LANES).map(([name, { settings }]) => [
    name,
    { command: ['./worker'], logFile: { path: `logs/${name}.log`, size: '64KiB', keep: 1000 }, ...settings },
  ]),
)

export class SupervisedLane {
  /** The kind of each fault so far. */
  struck = []
  /** The text of each message. Its index is the id of its `send`. */
  sent = []
  #hasRotated = false

  constructor({ gateway }, name, seed) {
    Object.assign(this, { gateway, name, random: new Random(`${seed} ${name}`) }, LANES[name])
  }

  /** A fault may take the one message that would fill the log file, so the lane goes on until one has filled it. */
  get isDue() {
    return this.struck.length < 2 || !this.#hasRotated
  }

  async strike() {
    const { gateway, name } = this
    this.socket ??= await gateway.socket(`${name}/stream?format=json&after=0`)
    await gateway.untilState('running', name)
    // A child that has read has its signal handlers.
    await this.#send({ startsLong: !this.#hasRotated })
    const known = this.socket.items.length
    await this.fault(this)
    const ended = this.socket.find((frame, index) => index >= known && endsRun(frame))
    // More than once, since the child that is to crash does so only when a write happens to end inside a line.
    for (let end; !end; ) end = await Promise.race([ended, this.#send().then(() => undefined)])
    this.struck.push(this.kind)
    this.#hasRotated ||= (await gateway.status(name)).logFile.rotations > 0
  }

  /** A run may have met its time limit already. */
  async signal(signal) {
    const { status, text } = await this.gateway.post(`${this.name}/signal`, { signal })
    if (status !== 200 && status !== 409) throw new Error(`a signal to ${this.name} got ${status}: ${text}`)
  }

  async finish() {
    const { gateway, name, socket } = this
    await this.#send()
    await gateway.post(`${name}/stop`)
    const { next } = (await gateway.get(`${name}/output?tail=0`)).json
    await socket.find(({ seq }) => seq >= next)
    await gateway.until(({ logFile }) => logFile.pending === 0, name)
  }

  /** Sends a few messages, and settles once the gateway has said what became of the last. */
  #send({ startsLong } = {}) {
    const { random, sent, socket } = this
    const first = sent.length
    for (let left = 1 + random.below(8); left > 0; left--) {
      const isLong = sent.length % 1000 === 0 || (startsLong && sent.length === first)
      const filling = isLong ? LONGER_THAN_A_PIPE : 'é😀'.repeat(random.below(50))
      // The worker prints up to the last newline that it has read.
      const text = this.settings.framing ? `${sent.length}\r\n\r\n${filling}\n` : `${sent.length} ${filling}`
      socket.send({ type: 'send', id: sent.push(text) - 1, text })
    }
    const last = sent.length - 1
    return socket.find(({ id }) => id === last)
  }
}

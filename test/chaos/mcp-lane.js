// One MCP process, with two clients that have sessions and two that have none. All use the same id and progress token.
import { setTimeout as pause } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { RawClient } from '../support/mcp.js'
import { eventually, untilGone } from '../support/wait.js'
import { Random } from './random.js'

const SERVER = { command: ['sh', fileURLToPath(new URL('mcp-server.sh', import.meta.url))], protocol: 'mcp' }
export const MCP_PROCESSES = {
  isolated: { ...SERVER, replicas: 2 },
  shared: { ...SERVER, mcp: { sessions: 'shared' } },
}

/** Each strikes while every client has a call open, and gives the calls that it may have made fail. */
const FAULTS = {
  'kill the child of a session': (lane, calls) => lane.killChildOf(lane.random.pick(calls.filter(hasSession)), calls),
  'kill the child of a stateless call': (lane, calls) => lane.killChildOf(lane.random.pick(calls.slice(2)), calls),
  async 'cut and resume a stream'(lane, calls) {
    const call = lane.random.pick(calls.filter(hasSession))
    call.hangUp()
    await call.stream.ended
    await pause(lane.random.below(40))
    const resumed = await call.client.send('GET', undefined, { 'last-event-id': call.stream.ids.at(-1) })
    if (resumed.status !== 204) call.resumed = resumed
    return []
  },
  'abandon a stateless call'(lane, calls) {
    const call = lane.random.pick(calls.slice(2))
    call.isAbandoned = true
    call.hangUp()
    return []
  },
  async 'delete a session'(lane, calls) {
    const call = lane.random.pick(calls.filter(hasSession))
    await call.client.send('DELETE')
    return [call]
  },
  async 'restart an MCP process'({ services, name }, calls) {
    await services.command(`${name}/restart`)
    return calls
  },
  async 'reload an MCP process'({ services, name }, calls) {
    services.processes[name].env = { VERSION: String(services.faults.length) }
    services.gateway.writeConfig({ processes: services.processes })
    await services.command('/v1/reload')
    return calls
  },
}

const hasSession = ({ session }) => session !== undefined

export class McpLane {
  /** The kind of each fault so far. */
  struck = []
  /** Each call, as `{ tag, session, heard, mayFail, isAbandoned }`. */
  calls = []
  #sessions = [undefined, undefined]

  constructor(services, name, seed) {
    Object.assign(this, { services, name, gateway: services.gateway, random: new Random(`${seed} ${name}`) })
    this.kinds = new Random(`${seed} ${name} faults`).deal(Object.keys(FAULTS))
  }

  /** So many faults have every kind among them. */
  get isDue() {
    return this.struck.length < Object.keys(FAULTS).length
  }

  async strike() {
    const client = () => new RawClient(this.gateway, this.name)
    this.#sessions = await Promise.all(this.#sessions.map((session) => session ?? client().initialize()))
    const calls = await Promise.all([...this.#sessions, client(), client()].map((one, n) => this.#begin(one, n)))
    const kind = this.kinds.next().value
    const victims = await FAULTS[kind](this, calls)
    this.struck.push(kind)
    for (const call of calls) {
      const streams = [call.stream, call.resumed ?? []].flat()
      await Promise.all(streams.map(({ ended }) => ended))
      const heard = streams.flatMap(({ json, messages }) => json ?? messages.items)
      const { tag, session, isAbandoned } = call
      this.calls.push({ tag, session, heard, isAbandoned, mayFail: victims.includes(call) })
    }
    for (const { client } of victims.filter(hasSession)) {
      await eventually(async () => (await client.call('ping')).status === 404)
      this.#sessions[this.#sessions.indexOf(client)] = undefined
    }
  }

  async killChildOf({ pid }, calls) {
    process.kill(pid, 'SIGKILL')
    await untilGone(pid)
    const victims = calls.filter((call) => call.pid === pid)
    // The gateway learns of the end a little later, and must not be blamed for a call that it sends there meanwhile.
    const isReplaced = (child) => child.state === 'running' && child.pid !== pid
    await this.gateway.until((status) => (status.replicas ?? [status]).every(isReplaced), this.name)
    if (!victims.some(hasSession)) {
      const client = new RawClient(this.gateway, this.name)
      await eventually(async () => (await client.call('ping')).json?.result)
    }
    return victims
  }

  async finish() {
    for (const session of this.#sessions) await session?.send('DELETE')
    const isEmpty = ({ mcp, requests }) => mcp.sessions + requests.open + requests.waiting === 0
    await this.gateway.until(isEmpty, this.name)
  }

  /** Settles once the call's first progress has come. */
  async #begin(client, number) {
    const tag = `${this.struck.length}.${number}`
    const calling = client.call('work', { tag, _meta: { progressToken: 'mine' } }, { id: 'same' })
    const stream = await calling
    const first = stream.json ?? (await stream.messages.find(() => true))
    if (!first.params) throw new Error(`${this.name}: with no fault under way, a call got ${JSON.stringify(first)}`)
    const { pid } = first.params
    return { tag, client, stream, pid, hangUp: calling.hangUp, session: client.headers['mcp-session-id'] }
  }
}

import { setTimeout as pause } from 'node:timers/promises'
import type { Exchange, RequestSpec } from '../../child/protocol.js'
import { GatewayError } from '../../core/errors.js'
import type { ProcessDetails, ProcessStatus } from '../../core/wire.js'
import type { PageQuery } from '../../output/page.js'
import type { Action, Capabilities, ConnectOptions, Process, Session, Traits } from '../../process/process.js'
import type { Records } from '../directory/records.js'
import { keysUnknownTo } from '../link/idempotency.js'
import type { PeerGateway } from '../link/peer.js'
import type { PeerGateways } from '../link/peers.js'
import type { Connection } from '../nats/connection.js'
import { RETRY_MS } from '../nats/dial.js'
import { type PeerStatus, statusFromPeer } from '../nats/peer-status.js'
import { pageFromStore } from '../output/store-page.js'
import { RemoteOutput, type RemoteOutputHost } from './remote-output.js'
import { RemoteSession, type SessionHost } from './remote-session.js'

/** A process on another gateway. What needs the child is a call to that gateway; its output comes from JetStream. */
export class RemoteProcess implements Process, SessionHost, RemoteOutputHost {
  readonly connection: Connection
  output: RemoteOutput
  /** Messages from this gateway's WebSockets that the process is not known to have accepted. */
  unsentMessages = 0
  private lastStatus: PeerStatus

  readonly messages: Capabilities['messages'] = {
    send: async ({ bytes, ends }, options) => {
      if (options.idempotency) this.requireKeys()
      await this.owner.ask('send', { name: this.name, count: ends.length, ...options }, bytes)
    },
    request: (spec) => this.request(spec),
  }

  readonly stdin: Capabilities['stdin'] = {
    write: async (bytes) => (await this.owner.ask('write', { name: this.name }, bytes)).value,
    flush: async (timeout) => (await this.owner.ask('flush', { name: this.name, timeout })).value,
    close: async (timeout) => (await this.owner.ask('closeInput', { name: this.name, timeout })).value,
    setFlushMode: async (mode) => (await this.owner.ask('setFlushMode', { name: this.name, mode })).value,
  }

  readonly history: Capabilities['history'] = { page: (query, cancel) => this.page(query, cancel) }

  readonly deadLetters: Capabilities['deadLetters'] = {
    list: async () =>
      JSON.parse(String((await this.ownerWith('dead letters').ask('listDeadMessages', { name: this.name })).body)),
    retry: async (ids) =>
      (await this.ownerWith('dead letters').ask('retryDeadMessages', { name: this.name, ids })).value,
    clear: async () => (await this.ownerWith('dead letters').ask('clearDeadMessages', { name: this.name })).value,
  }

  readonly replicas: Capabilities['replicas'] = {
    scale: async (count) => (await this.ownerWith('replicas').ask('scale', { name: this.name, count })).value,
  }

  readonly signals: Capabilities['signals'] = {
    send: async (signal) => (await this.owner.ask('signal', { name: this.name, signal })).value,
  }

  constructor(
    readonly name: string,
    public record: Records['process'],
    private readonly peers: PeerGateways,
  ) {
    this.connection = peers.directory.connection
    this.output = new RemoteOutput(this)
    this.lastStatus = record.status
  }

  get traits(): Traits {
    const { mode, protocol, framing } = { ...this.record.status, ...this.record.status.actual }
    return { mode, protocol, framing, node: this.record.node }
  }

  get owner(): PeerGateway {
    return this.peers.get(this.record.gateway)
  }

  update(record: Records['process']): void {
    this.record = record
    this.lastStatus = record.status
    if (record.epoch === this.output.store.epoch) {
      this.output.knownSeq = record.seq ?? 0
      return
    }
    const former = this.output
    this.output = new RemoteOutput(this)
    former.retire('unreachable')
  }

  unsent(count: number): void {
    this.unsentMessages += count
  }

  requireKeys(): void {
    if (!this.record.status.idempotency && this.traits.mode === 'shared') throw keysUnknownTo(this.name)
  }

  async status(): Promise<ProcessStatus> {
    const { name, record } = this
    const told = await this.owner.look('status', { name, report: this.output.report })
    if (told) this.lastStatus = told.value
    const status = statusFromPeer(this.lastStatus)
    return told ? status : { ...status, name, node: record.node, state: 'unreachable', pid: null, instances: 0 }
  }

  async details(): Promise<ProcessDetails> {
    return (await this.ownerWith('details').ask('details', { name: this.name })).value
  }

  async control(action: Action): Promise<void> {
    await this.owner.ask('control', { name: this.name, action })
  }

  /** A release from before these features has no calls for them, and shows it by what its status lacks. */
  private ownerWith(feature: 'dead letters' | 'details' | 'replicas'): PeerGateway {
    const { node, status } = this.record
    if (status.deadLetters !== undefined) return this.owner
    const cause = `${this.name} runs on the gateway "${node}", whose release has no ${feature}.`
    throw new GatewayError('older_gateway', `${cause} Upgrade that gateway.`)
  }

  private request({ messages, ...spec }: RequestSpec): Exchange {
    if (spec.idempotency) this.requireKeys()
    const hangUp = new AbortController()
    const args = { name: this.name, count: messages.ends.length, ...spec }
    const reply = this.owner.ask('request', args, messages.bytes, hangUp.signal).then(({ body }) => body)
    return { reply, abandon: () => hangUp.abort() }
  }

  /** The owner has the newest lines, so it is asked first. */
  private async page(query: PageQuery, cancel: AbortSignal): Promise<Buffer> {
    const deadline = performance.now() + query.wait
    for (let wait = query.wait; ; wait = Math.max(0, Math.round(deadline - performance.now()))) {
      const told = await this.owner.look('page', { name: this.name, query: { ...query, wait } }, wait, cancel)
      if (told?.body) return told.body
      const { page, isEmpty } = await pageFromStore(this.output.store, undefined, query, true)
      if (!isEmpty || cancel.aborted || performance.now() >= deadline) return page
      await pause(Math.min(2 * RETRY_MS, wait))
    }
  }

  async connect(options: ConnectOptions): Promise<Session> {
    const { name, record, output } = this
    if (record.status.mode === 'per-connection') {
      const remedy = `Open a WebSocket to it on the gateway "${record.node}", or use mode: shared.`
      throw new GatewayError('per_connection', `${name} has a child for each WebSocket, on its own gateway. ${remedy}`)
    }
    return new RemoteSession(this, options, output, await output.add(options))
  }
}

import type { Child } from '../child/child.js'
import type { Exchange, Protocol } from '../child/protocol.js'
import type { Run } from '../child/run.js'
import { GatewayError } from '../core/errors.js'
import type { Account, Ledger } from '../core/ledger.js'
import type { DeadLetterReason, FlushReason, RequestCounts, RunEnd } from '../core/wire.js'
import { type Handling, InputBatch } from '../input/batch.js'
import { OPEN_BRACE } from '../json/scanner.js'
import { joinLines, type Messages, sliceMessages, startOf } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'
import { fromGateway } from './envelope.js'
import type { Peer } from './peer.js'
import type { Router } from './router.js'

/** A routed process: its stdout is a sender and its stdin a mailbox. */
export class ProcessPeer implements Peer, Protocol {
  readonly address: string
  readonly process: string
  readonly account: Account<DeadLetterReason>
  readonly ledger: Ledger
  heldBytes = 0
  /** In the middle of a line over `maxLine`, whose later pieces could look like envelopes. */
  private inLongLine = false

  constructor(
    private readonly child: Child,
    private readonly router: Router,
  ) {
    this.address = child.name
    this.process = child.name
    this.account = child.ledger.routed
    this.ledger = child.ledger
    router.book.join(this, [child.name, ...child.config.addresses])
  }

  get requests(): RequestCounts {
    return this.router.rest.requestsTo(this)
  }

  get canShutdown(): boolean {
    return this.child.config.canShutdown
  }

  get capacity(): number {
    return this.child.stdio.stdin.limit
  }

  get room(): number {
    return this.child.stdio.stdin.room
  }

  get isOpen(): boolean {
    return this.child.stdio.stdin.isOpen
  }

  mayReach(): boolean {
    return true
  }

  ensureAccepting(): boolean {
    return this.child.stdio.ensureAccepting()
  }

  hasRoomFor(bytes: number): boolean {
    return this.child.stdio.stdin.hasRoomFor(bytes)
  }

  onRoom(watcher: () => void): void {
    this.child.stdio.stdin.onRoom(watcher)
  }

  put(messages: Messages, handling: Handling): InputBatch {
    const batch = new InputBatch(messages, handling)
    this.child.stdio.stdin.writer.send(batch)
    return batch
  }

  saved(): Promise<void> | undefined {
    return this.child.stdio.stdin.backlog?.saved()
  }

  withdraw(batch: InputBatch): boolean {
    return this.child.stdio.stdin.withdraw(batch)
  }

  undelivered(): Iterable<InputBatch> {
    this.child.stdio.stdin.settle()
    return this.child.stdio.stdin.batches()
  }

  setPaused(paused: boolean): void {
    this.child.stdio.pause('recipients', paused)
  }

  initAnswered(): boolean {
    return this.child.readiness?.initAnswered() ?? false
  }

  request(): Exchange {
    const route = `/v1/addresses/${this.address}/requests`
    throw new GatewayError('wrong_protocol', `${this.address} is a routed process. Post the request to ${route}.`)
  }

  stdout(lines: Lines, reason: FlushReason): void {
    const continues = this.inLongLine
    this.inLongLine = reason === 'capacity'
    let from = continues ? 1 : 0
    const unfit = this.inLongLine ? (continues ? [] : [0]) : [...(lines.originals?.keys() ?? [])]
    const detail = this.inLongLine ? 'the line is longer than stdout.maxLine' : 'the line is not valid text'
    for (const index of unfit) {
      if (index < from || lines.bytes[startOf(lines, index)] !== OPEN_BRACE) continue
      this.router.route(this, sliceMessages(lines, from, index))
      this.router.refuse(this, sliceMessages(lines, index, index + 1), { reason: 'malformed', detail })
      from = index + 1
    }
    this.router.route(this, sliceMessages(lines, from))
  }

  runStarted(run: Run): void {
    if (!this.child.config.init) return
    const init = { type: 'init', msg_id: 1, node_id: this.address, node_ids: this.router.host.initGroup() }
    const envelope = fromGateway(this.address, joinLines([Buffer.from(JSON.stringify(init))]))
    this.child.stdio.stdin.sendTo(run.input, new InputBatch(envelope, { once: true }))
  }

  runEnded(end: RunEnd): void {
    this.inLongLine = false
    this.router.book.unregisterAll(this)
    this.router.rest.ownerEnded(this, this.address, end)
  }

  dispose(): void {
    this.router.book.leave(this)
  }
}

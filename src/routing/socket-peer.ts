import { GatewayError } from '../core/errors.js'
import { routedAccount } from '../core/ledger.js'
import { type Handling, InputBatch } from '../input/batch.js'
import { OPEN_BRACE } from '../json/scanner.js'
import { minify } from '../json/text.js'
import { joinLines, lineAt, type Messages, oneMessage, sliceMessages, textLines } from '../lines/messages.js'
import type { Sink } from '../output/sink.js'
import { frames } from '../output/websocket-frames.js'
import { Arena } from '../util/arena.js'
import { taken } from './address-book.js'
import { GATEWAY, type Peer, type Reach } from './peer.js'
import type { Router } from './router.js'

const QUEUE_BYTES = 32 * 1024 * 1024
const MOST_BATCHES = 100_000
/** Each line is judged and sent by itself, and a frame is handled in one go. */
const MOST_FRAME_LINES = 100_000

export interface PeerSocket extends Pick<Sink, 'write'> {
  setPaused(paused: boolean): void
  evicted(): void
  tooLarge(detail: string): void
}

/** A client that owns an address for as long as its WebSocket is open. */
export class SocketPeer implements Peer {
  readonly process = GATEWAY
  readonly account = routedAccount()
  readonly canShutdown = false
  readonly capacity = QUEUE_BYTES
  heldBytes = 0
  isOpen = true
  private readonly arena = new Arena()
  private readonly waiting = new Set<InputBatch>()
  private writing: InputBatch[] = []
  private queuedBytes = 0
  private socket: PeerSocket | undefined
  private roomWatchers: (() => void)[] = []

  /** Throws unless the address is free. Envelopes for it wait until a socket is attached. */
  constructor(
    readonly address: string,
    private readonly router: Router,
    private readonly reach: Reach,
  ) {
    const refusal = router.book.refusalOf(address)
    if (refusal) {
      const code = refusal.reason === 'malformed' ? 'bad_request' : 'address_taken'
      throw new GatewayError(code, `Cannot own that address: ${refusal.text}.`)
    }
    router.book.join(this, [address])
  }

  get room(): number {
    return this.waiting.size < MOST_BATCHES ? QUEUE_BYTES - this.queuedBytes : 0
  }

  /** Throws unless the rest of a cluster agrees that the address was free. */
  async confirm(): Promise<void> {
    await this.router.remote?.decided(this.address)
    if (!this.isOpen) throw new GatewayError('address_taken', `Cannot own that address: ${taken(this.address).text}.`)
  }

  evicted(): void {
    this.socket?.evicted()
    this.close()
  }

  attach(socket: PeerSocket): void {
    this.socket = socket
    this.write()
  }

  /** A frame is one envelope, however it is laid out, or several, one to a line. */
  receive(frame: Buffer): void {
    const lines = envelopesIn(frame)
    if (lines.ends.length > MOST_FRAME_LINES) {
      const detail = `a frame holds at most ${MOST_FRAME_LINES} lines; send several frames`
      this.router.refuse(this, oneMessage(lines.bytes), { reason: 'malformed', detail })
      this.socket?.tooLarge(detail)
      return
    }
    for (let index = 0; index < lines.ends.length; index++) {
      const line = lineAt(lines, index)
      const one = sliceMessages(lines, index, index + 1)
      if (line[0] === OPEN_BRACE) {
        this.router.route(this, one)
      } else if (line.length > 0) {
        const detail = 'not an envelope: a frame is a JSON object with "dest" and "body"'
        this.router.refuse(this, one, { reason: 'malformed', detail })
      }
    }
  }

  close(): void {
    if (!this.isOpen) return
    this.isOpen = false
    this.router.book.leave(this)
    for (const batch of this.waiting) this.withdraw(batch)
    for (const batch of this.writing.splice(0)) batch.handling.receipt?.dropped(batch, 'exited', true)
    this.router.rest.ownerEnded(this, `The client at ${this.address}`)
  }

  /** Calls `done` once the socket has taken all that is queued for it. */
  whenWritten(done: () => void): void {
    if (this.queuedBytes === 0) done()
    else this.onRoom(() => this.whenWritten(done))
  }

  mayReach(process: string): boolean {
    return this.reach.mayReach(process)
  }

  ensureAccepting(): boolean {
    return this.isOpen
  }

  hasRoomFor(bytes: number): boolean {
    return bytes <= this.room
  }

  onRoom(watcher: () => void): void {
    this.roomWatchers.push(watcher)
  }

  put({ bytes, ends }: Messages, handling: Handling): InputBatch {
    const batch = new InputBatch({ bytes: this.arena.keep(bytes), ends }, handling)
    this.waiting.add(batch)
    this.queuedBytes += bytes.length
    if (this.waiting.size === 1) queueMicrotask(() => this.write())
    return batch
  }

  withdraw(batch: InputBatch): boolean {
    if (!this.waiting.delete(batch)) return false
    this.queuedBytes -= batch.bytes.length
    batch.handling.receipt?.dropped(batch, 'exited')
    return true
  }

  undelivered(): Iterable<InputBatch> {
    return [...this.writing, ...this.waiting]
  }

  setPaused(paused: boolean): void {
    this.socket?.setPaused(paused)
  }

  initAnswered(): boolean {
    return false
  }

  private write(): void {
    if (!this.socket || this.writing.length > 0 || this.waiting.size === 0) return
    this.writing = [...this.waiting]
    this.waiting.clear()
    const chunks = this.writing.map((batch) => frames(batch))
    this.socket.write(chunks, (taken) => {
      for (const batch of this.writing.splice(0)) {
        this.queuedBytes -= batch.bytes.length
        const { receipt } = batch.handling
        const { pending } = batch
        batch.from = batch.to
        if (taken) receipt?.delivered(pending)
        else receipt?.dropped(batch, 'exited', true)
      }
      if (!taken) this.close()
      for (const watcher of this.roomWatchers.splice(0)) watcher()
      this.write()
    })
  }
}

function envelopesIn(frame: Buffer): Messages {
  try {
    return joinLines([minify(frame)])
  } catch {
    // Not one JSON value, so each line is judged by itself.
    return textLines(frame)
  }
}

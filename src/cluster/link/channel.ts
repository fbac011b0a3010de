import { encodeFrame, type Frame, FrameReader } from '../../lines/frames.js'
import { NO_BYTES } from '../../util/bytes.js'
import { Fifo } from '../../util/fifo.js'

export interface Header {
  /** Packets with bytes are numbered from 1. A bare acknowledgement has 0. */
  seq: number
  /** The last packet that has arrived in order. */
  ack: number
}

export interface Wire {
  readonly largestPayload: number
  transmit(header: Header, bytes: Buffer): void
}

/** The most that may be on its way and not acknowledged, well below what NATS holds for a slow reader. */
const WINDOW_BYTES = 4 * 1024 * 1024
const RESEND_MS = { first: 500, longest: 2000 }
const KEEPALIVE_MS = 1000

/**
 * Frames in both directions, once and in order, over packets that NATS may lose. A packet is kept until the far
 * gateway itself has it, so it survives a NATS server that forgets, and a receipt never means less than that.
 */
export class Channel {
  /** Sent and not acknowledged. */
  bytes = 0
  private readonly unsent = new Fifo<Buffer>()
  private readonly inFlight = new Fifo<{ seq: number; bytes: Buffer }>()
  private inFlightBytes = 0
  private readonly reader = new FrameReader()
  private lastSent = 0
  private lastReceived = 0
  private bytesToAcknowledge = 0
  private isScheduled = false
  private heardAt = performance.now()
  private transmittedAt = 0
  private progressAt = 0
  private resendAfter = RESEND_MS.first

  constructor(private readonly wire: Wire) {}

  get silentFor(): number {
    return performance.now() - this.heardAt
  }

  /** All that is sent in one turn leaves in one packet. */
  send(head: object, body?: Buffer): void {
    for (const chunk of encodeFrame(head, body)) {
      this.unsent.push(chunk)
      this.bytes += chunk.length
    }
    if (this.isScheduled) return
    this.isScheduled = true
    queueMicrotask(() => this.flush())
  }

  /** Gives the frames that this packet completes. One that is out of order is ignored, and will come again. */
  receive({ seq, ack }: Header, bytes: Buffer): Frame[] {
    this.heardAt = performance.now()
    while ((this.inFlight.at(0)?.seq ?? Number.POSITIVE_INFINITY) <= ack) {
      const { length } = (this.inFlight.shift() as { bytes: Buffer }).bytes
      this.inFlightBytes -= length
      this.bytes -= length
      this.progressAt = this.heardAt
      this.resendAfter = RESEND_MS.first
    }
    const isNext = seq === this.lastReceived + 1
    if (isNext) this.lastReceived = seq
    this.bytesToAcknowledge += bytes.length
    this.flush()
    if (this.bytesToAcknowledge >= WINDOW_BYTES / 8) this.transmit(0, NO_BYTES)
    return isNext ? this.reader.push(bytes) : []
  }

  /** To be called several times a second. */
  tick(): void {
    const now = performance.now()
    if (this.inFlight.length > 0 && now - this.progressAt >= this.resendAfter) {
      this.resendAfter = Math.min(this.resendAfter * 2, RESEND_MS.longest)
      this.resend()
    }
    if (this.bytesToAcknowledge > 0 || now - this.transmittedAt >= KEEPALIVE_MS) this.transmit(0, NO_BYTES)
  }

  resend(): void {
    this.progressAt = performance.now()
    for (const { seq, bytes } of this.inFlight) this.transmit(seq, bytes)
  }

  private flush(): void {
    this.isScheduled = false
    while (this.unsent.length > 0 && this.inFlightBytes < WINDOW_BYTES) {
      const packet = { seq: ++this.lastSent, bytes: this.take(this.wire.largestPayload) }
      if (this.inFlight.length === 0) this.progressAt = performance.now()
      this.inFlight.push(packet)
      this.inFlightBytes += packet.bytes.length
      this.transmit(packet.seq, packet.bytes)
    }
  }

  private take(most: number): Buffer {
    const chunks: Buffer[] = []
    for (let room = most, chunk = this.unsent.at(0); chunk && room > 0; chunk = this.unsent.at(0)) {
      if (chunk.length > room) this.unsent.replaceFirst(chunk.subarray(room))
      else this.unsent.shift()
      chunks.push(chunk.length > room ? chunk.subarray(0, room) : chunk)
      room -= chunk.length
    }
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)
  }

  private transmit(seq: number, bytes: Buffer): void {
    this.bytesToAcknowledge = 0
    this.transmittedAt = performance.now()
    this.wire.transmit({ seq, ack: this.lastReceived }, bytes)
  }
}

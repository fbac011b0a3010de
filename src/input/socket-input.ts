import { GatewayError } from '../core/errors.js'
import type { Account } from '../core/ledger.js'
import type { StdinDropReason } from '../core/wire.js'
import type { Messages } from '../lines/messages.js'
import { Fifo } from '../util/fifo.js'
import type { Handling } from './batch.js'
import type { Intake } from './intake.js'
import type { Stdin } from './stdin.js'

/** How long frames from a socket that has closed may still wait for room. */
const CLOSED_WAIT_MS = 30_000

/**
 * One socket's way into a queue. A socket cannot be told to retry, so what does not fit waits here while the socket
 * is not read. That bounds it: one message, and the frames that had already been read with it.
 */
export class SocketInput {
  private readonly backlog = new Fifo<{ messages: Messages; handling: Handling | undefined }>()
  private whenEmpty: (() => void) | undefined
  private deadline: NodeJS.Timeout | undefined

  constructor(
    private readonly intake: Intake,
    private readonly stdin: Stdin,
    private readonly account: Account<StdinDropReason>,
  ) {}

  /** Throws what `Intake.admit` throws. Returns false if the caller should stop reading until `onRoom`. */
  send(messages: Messages, handling?: Handling): boolean {
    if (!handling?.idempotency) return this.take(messages, handling)
    this.intake.sendOnce(messages, handling, (once) => this.take(messages, once))
    return this.backlog.length === 0
  }

  private take(messages: Messages, handling: Handling | undefined): boolean {
    this.intake.admit(messages.bytes.length)
    if (this.backlog.length === 0 && this.stdin.hasRoomFor(messages.bytes.length)) {
      this.intake.send(messages, handling)
      return true
    }
    this.backlog.push({ messages, handling })
    if (this.backlog.length === 1) this.stdin.onRoom(() => this.drain())
    return false
  }

  onRoom(callback: () => void): void {
    if (this.backlog.length === 0) callback()
    else this.whenEmpty = callback
  }

  /** The socket is gone. Calls `done` once its last frames are accepted or dropped. */
  close(done: () => void): void {
    if (this.backlog.length > 0) this.deadline = setTimeout(() => this.giveUp('cancelled'), CLOSED_WAIT_MS).unref()
    this.onRoom(done)
  }

  private drain(): void {
    let reason: StdinDropReason = 'exited'
    try {
      for (let next = this.backlog.at(0); next; next = this.backlog.at(0)) {
        this.intake.admit(next.messages.bytes.length)
        if (!this.stdin.hasRoomFor(next.messages.bytes.length)) {
          this.stdin.onRoom(() => this.drain())
          return
        }
        this.intake.send(next.messages, next.handling)
        this.backlog.shift()
      }
    } catch (error) {
      if (!(error instanceof GatewayError)) throw error
      if (error.code === 'storage_failed') reason = 'storage'
    }
    this.giveUp(reason)
  }

  /** The sender has had no refusal for these, so the ledger must show them. */
  private giveUp(reason: StdinDropReason): void {
    clearTimeout(this.deadline)
    for (let next = this.backlog.shift(); next; next = this.backlog.shift()) {
      this.account.sent += next.messages.ends.length
      this.account.drop(next.messages.ends.length, reason)
      next.handling?.receipt?.dropped(next.messages, reason)
    }
    const { whenEmpty } = this
    this.whenEmpty = undefined
    whenEmpty?.()
  }
}

import type { ProcessConfig } from '../config/process-schema.js'
import { SIZE } from '../config/units.js'
import { GatewayError } from '../core/errors.js'
import type { FlushMode } from '../core/wire.js'
import { LF } from '../lines/codec.js'
import { joinLines, type Messages, oneMessage } from '../lines/messages.js'
import type { Awaitable } from '../util/awaitable.js'
import { within } from '../util/deadline.js'
import { type Handling, InputBatch } from './batch.js'
import type { Letter } from './dead-letters.js'
import { digestOf, IdempotencyKeys } from './idempotency.js'
import { failureOf } from './once.js'
import { awaitDelivery, keyReceipt, listenerFor } from './receipts.js'
import type { Stdin } from './stdin.js'

export interface IntakeHost {
  readonly name: string
  readonly config: Pick<ProcessConfig, 'replicas' | 'framing'>
  readonly stdin: Stdin
  /** Starts a process that starts on demand. Returns whether a run has its stdin open or another is due. */
  ensureAccepting(): boolean
  /** Why it is not accepting, and the remedy. */
  notRunning(): GatewayError
}

/** Admission to a process's stdin: what may come in, and how a caller hears of its fate. */
export class Intake {
  readonly keys = new IdempotencyKeys()

  constructor(private readonly host: IntakeHost) {}

  /** Throws unless `bytes` could be accepted, now or once there is room. */
  admit(bytes: number): void {
    const { name, stdin } = this.host
    if (bytes > stdin.limit) {
      throw new GatewayError(
        'too_large',
        `${bytes} bytes can never fit the ${SIZE.format(stdin.limit)} queue of ${name}. Send less at once, or raise stdin.queue.`,
      )
    }
    if (!this.host.ensureAccepting()) throw this.host.notRunning()
  }

  /** Accepts all of the messages, or throws and accepts none. */
  send(messages: Messages, handling?: Handling): InputBatch {
    this.reserve(messages.bytes.length, handling?.once)
    const batch = new InputBatch(messages, handling)
    if (messages.ends.length > 0) this.host.stdin.writer.send(batch)
    else handling?.receipt?.delivered(0)
    return batch
  }

  /**
   * Calls `send`, which accepts the messages or throws, unless their idempotency key has been used. What is remembered
   * is their fate and not an answer, so a repeat's receipt hears of a delivery that the first caller did not wait for.
   */
  sendOnce(
    messages: Messages,
    handling: Handling,
    send = (once: Handling): unknown => this.send(messages, once),
  ): void {
    const { idempotency, receipt, key } = handling
    if (!idempotency) return void send(handling)
    const count = messages.ends.length
    const report = receipt && listenerFor(receipt, count)
    const first = this.keys.use(idempotency, digestOf(['messages', key], messages.bytes), report)
    if (!first) return
    const { caller, key: name } = idempotency
    try {
      // The batch may be pending for long, and must not keep the caller's connection in memory.
      send({ ...handling, idempotency: { caller, key: name }, receipt: keyReceipt(count, first, report) })
    } catch (error) {
      first.free(failureOf(error))
      throw error
    }
    if (!this.host.stdin.backlog) first.accept()
  }

  /** Like `sendOnce`, but with storage it settles once they are on disk. */
  accept(messages: Messages, { key, idempotency }: Handling): Awaitable<void> {
    if (idempotency) {
      this.sendOnce(messages, { key, idempotency })
      return this.keys.accepted(idempotency)
    }
    this.send(messages, key === undefined ? undefined : { key })
    return this.host.stdin.backlog?.saved()
  }

  /** Like `sendOnce`, but settles once they are delivered. */
  deliver(messages: Messages, timeout: number, handling?: Handling): Promise<void> {
    return awaitDelivery(this.host.name, messages.ends.length, timeout, (receipt) => {
      this.sendOnce(messages, { ...handling, receipt, awaited: true })
    })
  }

  /** Sends dead letters again as new messages: all of those asked for, or none. Returns how many. */
  async retry(ids: number[] | undefined): Promise<number> {
    const { deadLetters, writer } = this.host.stdin
    const letters = deadLetters.select(ids)
    if (letters.length === 0) return 0
    const batches = letters.map(({ bytes, key }) => {
      // An unfinished line would be glued to the message after it.
      const isWhole = bytes.at(-1) === LF || this.host.config.framing === 'content-length'
      return new InputBatch(isWhole ? oneMessage(bytes) : joinLines([bytes]), { key, awaited: true })
    })
    this.reserve(batches.reduce((sum, { bytes }) => sum + bytes.length, 0))
    for (const batch of batches) writer.send(batch)
    await this.removeLetters(letters)
    return letters.length
  }

  /** Forgets the dead letters. Returns how many. */
  async clear(): Promise<number> {
    const letters = this.host.stdin.deadLetters.select()
    await this.removeLetters(letters)
    return letters.length
  }

  /** Returns how many bytes the writer still holds. */
  write(bytes: Buffer): Awaitable<number> {
    const { writer, limit, backlog } = this.rawStdin
    if (this.host.config.framing === 'content-length') {
      const cause = `${this.host.name} has framing: content-length, so it takes only whole messages`
      throw new GatewayError('wrong_protocol', `${cause}. Post each to its messages, without a header.`)
    }
    backlog?.check()
    // An unfinished line that fills the queue could never be finished, so it goes on as it does at capacity.
    if (bytes.length <= limit && writer.heldBytes + bytes.length > limit) writer.flush('capacity')
    this.reserve(bytes.length)
    writer.write(bytes)
    const { heldBytes } = writer
    return backlog ? backlog.save().then(() => heldBytes) : heldBytes
  }

  /** Settles with the bytes handed on, once the pipe has taken them. */
  async flush(timeout: number): Promise<number> {
    const stdin = this.rawStdin
    this.reserve(0)
    const flushed = stdin.writer.flush('explicit')
    if (flushed > 0 && stdin.backlog) await stdin.backlog.saved()
    let marker: InputBatch | undefined
    try {
      await this.pipeTakes(timeout, (reached) => {
        marker = stdin.mark(reached)
      })
    } finally {
      if (marker) stdin.withdraw(marker)
    }
    return flushed
  }

  async close(timeout: number): Promise<number> {
    const stdin = this.rawStdin
    if (!stdin.isOpen) throw this.host.notRunning()
    const flushed = stdin.writer.heldBytes
    // The input must not end without its last bytes.
    if (stdin.backlog && stdin.writer.flush('close') > 0) await stdin.backlog.saved()
    if (!stdin.isOpen) throw this.host.notRunning()
    await this.pipeTakes(timeout, (reached) => stdin.close(reached))
    return flushed
  }

  setFlushMode(mode: FlushMode): void {
    if (mode === 'block' && this.rawStdin.backlog) {
      const cause = `${this.host.name} stores each line as it comes, so its writer cannot hold lines back`
      throw new GatewayError('wrong_protocol', `${cause}. Set durable: false for it.`)
    }
    this.rawStdin.writer.mode = mode
  }

  /** Bytes, flushes and the end of input are about one child's pipe. */
  private get rawStdin(): Stdin {
    const { name, stdin, config } = this.host
    if (!config.replicas) return stdin
    throw noOneStdin(name)
  }

  private async removeLetters(letters: Letter[]): Promise<void> {
    const { deadLetters, backlog } = this.host.stdin
    deadLetters.remove(letters)
    await backlog?.save().catch((error) => {
      deadLetters.restore(letters)
      throw error
    })
  }

  private reserve(bytes: number, isTransient = bytes === 0): void {
    const { name, stdin } = this.host
    this.admit(bytes)
    if (!isTransient) stdin.backlog?.check()
    if (stdin.hasRoomFor(bytes)) return
    throw new GatewayError(
      'queue_full',
      `The stdin queue of ${name} is full: the child is not reading fast enough. Retry later, or raise stdin.queue.`,
    )
  }

  private async pipeTakes(timeout: number, begin: (reached: (taken: boolean) => void) => void): Promise<void> {
    const { name } = this.host
    const taken = await within(timeout, new Promise<boolean>(begin), () => {
      throw new GatewayError(
        'timeout',
        `The pipe of ${name} has not taken everything: the child is not reading. It is still pending, so do not resend.`,
      )
    })
    if (taken) return
    throw new GatewayError(
      'dropped',
      `The flush failed: ${name} ended or closed its stdin before the pipe had taken everything. See its ledger.`,
    )
  }
}

export function noOneStdin(name: string): GatewayError {
  return new GatewayError('replicated', `${name} has replicas, and so no one stdin. Post whole lines to its messages.`)
}

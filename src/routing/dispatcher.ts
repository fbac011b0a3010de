import { DURATION } from '../config/units.js'
import { type Messages, NO_MESSAGES, sliceMessages } from '../lines/messages.js'
import { fillsMostOfItsBuffer, ownCopy } from '../util/bytes.js'
import { Fifo } from '../util/fifo.js'
import type { AddressHints } from './address-hints.js'
import type { Delivery, Failure, Relay } from './delivery.js'
import type { Mailbox, Sender } from './peer.js'

/** How much of one sender's may wait. Past it the sender is paused, which holds up its other messages too. */
export const MOST_HELD_BYTES = 16 * 1024 * 1024
const DELIVERY_OVERHEAD = 512

interface Hold {
  deliveries: Fifo<Delivery>
  timer: NodeJS.Timeout | undefined
  /** The mailbox that has been asked to say when it has room. */
  watching: Mailbox | Relay | undefined
}

/** Hands deliveries to mailboxes. What must wait does so in one line for each address, so order holds. */
export class Dispatcher {
  private readonly holds = new Map<string, Hold>()

  constructor(
    private readonly mailboxOf: (address: string) => Mailbox | Relay | undefined,
    private readonly holdTime: () => number,
    private readonly hints: AddressHints,
  ) {}

  *held(): Generator<Delivery> {
    for (const { deliveries } of this.holds.values()) yield* deliveries
  }

  dispatch(delivery: Delivery): void {
    const { dest, sender } = delivery
    if (!this.holds.has(dest) && this.handOver(delivery)) return
    if (!sender.setPaused && sender.heldBytes >= MOST_HELD_BYTES) {
      delivery.fail(delivery.messages, { reason: 'queue_full', detail: 'too many messages are already waiting' })
      return
    }
    // A slice would keep its whole read alive, uncounted.
    const { bytes, ends } = delivery.messages
    delivery.messages = { bytes: fillsMostOfItsBuffer(bytes) ? bytes : ownCopy([bytes]), ends }
    const hold = this.holds.get(dest) ?? { deliveries: new Fifo(), timer: undefined, watching: undefined }
    this.holds.set(dest, hold)
    hold.deliveries.push(delivery)
    addHeldBytes(sender, bytes.length + DELIVERY_OVERHEAD)
    if (hold.deliveries.length === 1) this.wait(dest, hold)
  }

  /** Something has changed for this address: its owner, its room, or the time. */
  retry(address: string, expireAll = false): void {
    const hold = this.holds.get(address)
    if (!hold) return
    const expiredBefore = expireAll ? Number.POSITIVE_INFINITY : Date.now() - this.holdFor(address)
    for (let delivery = hold.deliveries.at(0); delivery; delivery = hold.deliveries.at(0)) {
      const before = delivery.messages.bytes.length
      const isOver = this.handOver(delivery) || (delivery.sentAt <= expiredBefore && this.expire(delivery))
      addHeldBytes(delivery.sender, isOver ? -before - DELIVERY_OVERHEAD : delivery.messages.bytes.length - before)
      if (!isOver) break
      hold.deliveries.shift()
    }
    this.wait(address, hold)
  }

  /** The gateway is stopping, so nothing that waits will ever go. */
  close(): void {
    for (const address of this.holds.keys()) this.retry(address, true)
  }

  private holdFor(address: string): number {
    const mailbox = this.mailboxOf(address)
    return this.holdTime() + (mailbox && 'forward' in mailbox ? mailbox.extraHold : 0)
  }

  private wait(address: string, hold: Hold): void {
    const first = hold.deliveries.at(0)
    clearTimeout(hold.timer)
    if (!first) {
      this.holds.delete(address)
      return
    }
    hold.timer = setTimeout(() => this.retry(address), Math.max(1, first.sentAt + this.holdFor(address) - Date.now()))
    const mailbox = this.mailboxOf(address)
    if (!mailbox || hold.watching === mailbox) return
    hold.watching = mailbox
    mailbox.onRoom(() => {
      hold.watching = undefined
      this.retry(address)
    })
  }

  /** Gives the mailbox as much as fits. Returns whether nothing is left. */
  private handOver(delivery: Delivery): boolean {
    const mailbox = this.mailboxOf(delivery.dest)
    const failure = obstacle(delivery, mailbox)
    if (failure) delivery.fail(delivery.messages, failure)
    if (failure || !mailbox) return failure !== undefined
    for (;;) {
      const { bytes, ends } = delivery.messages
      const isWhole = delivery.options.watcher !== undefined
      let count = ends.length
      if (!mailbox.hasRoomFor(bytes.length)) {
        const { room } = mailbox
        for (count = 0; !isWhole && (ends[count] as number) <= room; ) count++
      }
      const isTooLarge = count === 0 && (isWhole ? bytes.length : (ends[0] as number)) > mailbox.capacity
      if (count === 0 && !isTooLarge) return false
      if (isTooLarge) count = isWhole ? ends.length : 1
      const part = sliceMessages(delivery.messages, 0, count)
      // As a receipt it must not keep in memory what a stored queue has left to the disk.
      delivery.messages = count < ends.length ? sliceMessages(delivery.messages, count) : NO_MESSAGES
      if (isTooLarge)
        delivery.fail(part, {
          reason: 'queue_full',
          detail: `it is larger than the queue of "${delivery.dest}"`,
          isTooLarge,
        })
      else put(delivery, part, mailbox)
      if (count === ends.length) return true
    }
  }

  private expire(delivery: Delivery): true {
    const { dest, messages, options } = delivery
    const waited = DURATION.format(this.holdTime())
    const mailbox = this.mailboxOf(dest)
    if (mailbox) delivery.fail(messages, expiry(dest, mailbox, waited))
    else {
      const detail = `nobody took the address "${dest}" within ${waited}${this.hints.about(dest, options.reach)}`
      delivery.fail(messages, { reason: 'unknown_address', detail })
    }
    return true
  }
}

function expiry(dest: string, mailbox: Mailbox | Relay, waited: string): Failure {
  const absence = 'forward' in mailbox && mailbox.absence
  if (absence) {
    return { reason: 'exited', unreachable: true, detail: `"${dest}" was unreachable for ${waited}: ${absence}` }
  }
  const detail = `the queue of "${dest}" had no room within ${waited}; its owner is not reading`
  return { reason: 'queue_full', detail }
}

function obstacle({ dest, cancelled, options }: Delivery, mailbox: Mailbox | Relay | undefined): Failure | undefined {
  if (cancelled || (options.isAnswer && !mailbox)) return { reason: 'exited', detail: 'nobody waits for it any more' }
  if (!mailbox) return undefined
  if (options.isRelayed && 'forward' in mailbox) {
    return { reason: 'exited', detail: `the owner of "${dest}" gave the address up while this was on its way` }
  }
  if (options.reach?.mayReach(mailbox.process) === false) {
    return { reason: 'unknown_address', detail: `the sender's token does not reach the address "${dest}"` }
  }
  const isAccepting = options.isAnswer ? mailbox.isOpen : mailbox.ensureAccepting()
  return isAccepting ? undefined : { reason: 'exited', detail: `the owner of "${dest}" is not running` }
}

function put(delivery: Delivery, messages: Messages, mailbox: Mailbox | Relay): void {
  const { once, watcher } = delivery.options
  if ('forward' in mailbox) {
    if (watcher?.relayed) watcher.relayed(mailbox)
    else mailbox.forward(delivery, messages)
    return
  }
  // Awaited, so that a writer in block mode does not sit on it: nobody would ever flush.
  const batch = mailbox.put(messages, { receipt: delivery, once, awaited: true })
  watcher?.handedOver({ mailbox, batch })
}

export function addHeldBytes(sender: Sender, bytes: number): void {
  sender.heldBytes += bytes
  sender.setPaused?.(sender.heldBytes >= MOST_HELD_BYTES)
}

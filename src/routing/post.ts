import { DURATION } from '../config/units.js'
import { type Messages, sliceMessages } from '../lines/messages.js'
import { Fifo } from '../util/fifo.js'
import type { Relay } from './elsewhere.js'
import type { Mailbox, Sender } from './peer.js'
import type { Failure, Shipment } from './shipment.js'

/** How much of one sender's may wait. Past it the sender is paused, which holds up its other messages too. */
export const MOST_HELD_BYTES = 16 * 1024 * 1024
const SHIPMENT_OVERHEAD = 512

interface Hold {
  shipments: Fifo<Shipment>
  timer: NodeJS.Timeout | undefined
  /** The mailbox that has been asked to say when it has room. */
  watching: Mailbox | Relay | undefined
}

/** Hands shipments to mailboxes. What must wait does so in one line for each address, so order holds. */
export class Post {
  private readonly holds = new Map<string, Hold>()

  constructor(
    private readonly mailboxOf: (address: string) => Mailbox | Relay | undefined,
    private readonly holdTime: () => number,
  ) {}

  *held(): Generator<Shipment> {
    for (const { shipments } of this.holds.values()) yield* shipments
  }

  dispatch(shipment: Shipment): void {
    const { dest, sender } = shipment
    if (!this.holds.has(dest) && this.handOver(shipment)) return
    if (!sender.setPaused && sender.heldBytes >= MOST_HELD_BYTES) {
      shipment.fail(shipment.messages, { reason: 'queue_full', detail: 'too many messages are already waiting' })
      return
    }
    // A slice would keep its whole read alive, uncounted.
    const { bytes, ends } = shipment.messages
    shipment.messages = { bytes: bytes.length * 2 < bytes.buffer.byteLength ? ownCopy(bytes) : bytes, ends }
    const hold = this.holds.get(dest) ?? { shipments: new Fifo(), timer: undefined, watching: undefined }
    this.holds.set(dest, hold)
    hold.shipments.push(shipment)
    charge(sender, bytes.length + SHIPMENT_OVERHEAD)
    if (hold.shipments.length === 1) this.wait(dest, hold)
  }

  /** Something has changed for this address: its owner, its room, or the time. */
  retry(address: string, expireAll = false): void {
    const hold = this.holds.get(address)
    if (!hold) return
    const expiredBefore = expireAll ? Number.POSITIVE_INFINITY : Date.now() - this.holdFor(address)
    for (let shipment = hold.shipments.at(0); shipment; shipment = hold.shipments.at(0)) {
      const before = shipment.messages.bytes.length
      const isOver = this.handOver(shipment) || (shipment.sentAt <= expiredBefore && this.expire(shipment))
      charge(shipment.sender, isOver ? -before - SHIPMENT_OVERHEAD : shipment.messages.bytes.length - before)
      if (!isOver) break
      hold.shipments.shift()
    }
    this.wait(address, hold)
  }

  /** The gateway is stopping, so nothing that waits will ever go. */
  close(): void {
    for (const address of this.holds.keys()) this.retry(address, true)
  }

  private holdFor(address: string): number {
    const mailbox = this.mailboxOf(address)
    return this.holdTime() + (mailbox && 'ship' in mailbox ? mailbox.extraHold : 0)
  }

  private wait(address: string, hold: Hold): void {
    const first = hold.shipments.at(0)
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
  private handOver(shipment: Shipment): boolean {
    const mailbox = this.mailboxOf(shipment.dest)
    const failure = obstacle(shipment, mailbox)
    if (failure) shipment.fail(shipment.messages, failure)
    if (failure || !mailbox) return failure !== undefined
    for (;;) {
      const { bytes, ends } = shipment.messages
      const isWhole = shipment.options.watcher !== undefined
      let count = ends.length
      if (!mailbox.hasRoomFor(bytes.length)) {
        const { room } = mailbox
        for (count = 0; !isWhole && (ends[count] as number) <= room; ) count++
      }
      const isTooLarge = count === 0 && (isWhole ? bytes.length : (ends[0] as number)) > mailbox.capacity
      if (count === 0 && !isTooLarge) return false
      if (isTooLarge) count = isWhole ? ends.length : 1
      const part = sliceMessages(shipment.messages, 0, count)
      if (count < ends.length) shipment.messages = sliceMessages(shipment.messages, count)
      if (isTooLarge)
        shipment.fail(part, {
          reason: 'queue_full',
          detail: `it is larger than the queue of "${shipment.dest}"`,
          isTooLarge,
        })
      else put(shipment, part, mailbox)
      if (count === ends.length) return true
    }
  }

  private expire(shipment: Shipment): true {
    const { dest, messages } = shipment
    const waited = DURATION.format(this.holdTime())
    shipment.fail(messages, expiry(dest, this.mailboxOf(dest), waited))
    return true
  }
}

function expiry(dest: string, mailbox: Mailbox | Relay | undefined, waited: string): Failure {
  if (!mailbox) return { reason: 'unknown_address', detail: `nobody took the address "${dest}" within ${waited}` }
  const absence = 'ship' in mailbox && mailbox.absence
  if (absence) {
    return { reason: 'exited', unreachable: true, detail: `"${dest}" was unreachable for ${waited}: ${absence}` }
  }
  const detail = `the queue of "${dest}" had no room within ${waited}; its owner is not reading`
  return { reason: 'queue_full', detail }
}

function obstacle({ dest, cancelled, options }: Shipment, mailbox: Mailbox | Relay | undefined): Failure | undefined {
  if (cancelled || (options.isAnswer && !mailbox)) return { reason: 'exited', detail: 'nobody waits for it any more' }
  if (!mailbox) return undefined
  if (options.isRelayed && 'ship' in mailbox) {
    return { reason: 'exited', detail: `the owner of "${dest}" gave the address up while this was on its way` }
  }
  if (options.reach?.mayReach(mailbox.process) === false) {
    return { reason: 'unknown_address', detail: `the sender's token does not reach the address "${dest}"` }
  }
  const isAccepting = options.isAnswer ? mailbox.isOpen : mailbox.summon()
  return isAccepting ? undefined : { reason: 'exited', detail: `the owner of "${dest}" is not running` }
}

function put(shipment: Shipment, messages: Messages, mailbox: Mailbox | Relay): void {
  const { once, watcher } = shipment.options
  if ('ship' in mailbox) {
    if (watcher?.relayed) watcher.relayed(mailbox)
    else mailbox.ship(shipment, messages)
    return
  }
  // Awaited, so that a writer in block mode does not sit on it: nobody would ever flush.
  const parcel = mailbox.put(messages, { receipt: shipment, once, awaited: true })
  watcher?.handedOver({ mailbox, parcel })
}

export function charge(sender: Sender, bytes: number): void {
  sender.heldBytes += bytes
  sender.setPaused?.(sender.heldBytes >= MOST_HELD_BYTES)
}

function ownCopy(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  copy.set(bytes)
  return copy
}

import { GatewayError } from '../core/errors.js'
import type { MessageDeadLetter } from '../core/wire.js'
import { LF } from '../lines/codec.js'
import { startOf } from '../lines/messages.js'
import { ownCopy } from '../util/bytes.js'
import type { InputBatch } from './batch.js'

export const MOST_LETTERS = 10_000
export const MOST_LETTER_BYTES = 32 * 1024 * 1024

export interface Letter extends Omit<MessageDeadLetter, 'text'> {
  /** The whole message, so that it can be sent again as it was. */
  bytes: Buffer
}

/** The messages that a process with `ack` gave up on, oldest first and within a bound. */
export class DeadMessages {
  evicted = 0
  lastId = 0
  /** Hears of each letter that comes or goes. */
  onChange: ((id: number, letter: Letter | undefined) => void) | undefined
  private readonly letters = new Map<number, Letter>()
  private bytes = 0

  get size(): number {
    return this.letters.size
  }

  /** Keeps the batch's pending messages, and gives the last. */
  add(batch: InputBatch, reason: Letter['reason']): Letter | undefined {
    const time = new Date().toISOString()
    const first = Math.max(batch.from, batch.to - MOST_LETTERS)
    this.evicted += first - batch.from
    for (let index = first; index < batch.to; index++) {
      const bytes = ownCopy([batch.bytes.subarray(startOf(batch, index), batch.ends[index])])
      const attempts = index === batch.from ? batch.attempts : 0
      this.restore([{ id: ++this.lastId, time, reason, attempts, key: batch.handling.key, bytes }])
    }
    for (const letter of this.letters.values()) {
      if (this.size === 1 || (this.size <= MOST_LETTERS && this.bytes <= MOST_LETTER_BYTES)) break
      this.remove([letter])
      this.evicted++
    }
    return this.letters.get(this.lastId)
  }

  list(): MessageDeadLetter[] {
    return this.select().map(({ bytes, ...letter }) => ({
      ...letter,
      text: textOfLetter(bytes),
    }))
  }

  /** Oldest first; all of them without `ids`. Throws if one is not there. */
  select(ids?: number[]): Letter[] {
    const missing = ids?.find((id) => !this.letters.has(id))
    if (missing !== undefined) throw noSuchLetter(missing)
    const wanted = ids && new Set(ids)
    return [...this.letters.values()].filter(({ id }) => wanted?.has(id) ?? true).sort((a, b) => a.id - b.id)
  }

  remove(letters: Letter[]): void {
    for (const { id, bytes } of letters) {
      if (this.letters.delete(id)) this.bytes -= bytes.length
      this.onChange?.(id, undefined)
    }
  }

  restore(letters: Letter[]): void {
    for (const letter of letters) {
      this.letters.set(letter.id, letter)
      this.bytes += letter.bytes.length
      this.onChange?.(letter.id, letter)
    }
  }
}

export function textOfLetter(bytes: Buffer): string {
  return bytes.toString('utf8', 0, bytes.at(-1) === LF ? bytes.length - 1 : bytes.length)
}

export function noSuchLetter(id: number): GatewayError {
  const remedy = 'It may have been retried or cleared; list the dead letters again.'
  return new GatewayError('not_found', `There is no dead letter ${id}, so none was sent. ${remedy}`)
}

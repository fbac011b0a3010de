import type { StoredMsg } from '@nats-io/jetstream'
import { headers, type MsgHdrs } from '@nats-io/transport-node'
import { GatewayError } from '../../core/errors.js'
import type { MessageDeadLetter } from '../../core/wire.js'
import { noSuchLetter, textOfLetter } from '../../input/dead-letters.js'
import { asBuffer } from '../../lines/frames.js'
import { oneMessage } from '../../lines/messages.js'
import type { Capabilities } from '../../process/process.js'
import type { Delivery } from './delivery.js'
import type { Publisher } from './publisher.js'
import type { PoolStreams } from './streams.js'

const ATTEMPTS = 'Linegate-Attempts'
const AT_ONCE = 32

/** A pool's dead letters. Each is a message of a stream, and its number there is its id. */
export class PoolDeadLetters implements Readonly<Capabilities['deadLetters']> {
  constructor(
    private readonly streams: PoolStreams,
    private readonly publisher: Publisher,
    private readonly countRemoved: (count: number) => Promise<void>,
  ) {}

  /** Gives the letter's id, the same if it is added twice. */
  async add({ seq, storedAt, bytes }: Delivery, attempts: number): Promise<number> {
    const all: MsgHdrs = headers()
    all.set(ATTEMPTS, String(attempts))
    const known = await this.streams.get('dead', String(seq))
    // A queue that has lost its end gives the same numbers to other messages.
    if (known && bytes.equals(known.data)) return known.seq
    return (await this.publisher.publish('dead', seq, bytes, { msgID: `${seq}-${storedAt}`, headers: all })).seq
  }

  async list(): Promise<MessageDeadLetter[]> {
    return (await this.select(undefined)).map(({ seq, time, header, data }) => ({
      id: seq,
      time: time.toISOString(),
      reason: 'attempts',
      attempts: Number(header.get(ATTEMPTS)),
      text: textOfLetter(asBuffer(data)),
    }))
  }

  /** Each is stored anew before it is removed. Its id stops two gateways from both sending it. */
  async retry(ids: number[] | undefined): Promise<number> {
    const { streams, publisher } = this
    const letters = await this.select(ids)
    let [sent, removed] = [0, 0]
    try {
      for (const { seq, data } of letters) {
        await publisher.enqueue(oneMessage(asBuffer(data)), `letter-${seq}`, () => ({}), true)
        sent++
        removed += Number(await publisher.read(() => streams.remove('dead', seq)))
      }
    } catch (error) {
      if (sent === 0 || !(error instanceof GatewayError)) throw error
      const progress = `${sent} of ${letters.length} dead letters were sent again, and the rest are kept`
      throw new GatewayError(error.code, `${progress}. ${error.message}`)
    } finally {
      await this.countRemoved(removed)
    }
    return letters.length
  }

  async clear(): Promise<number> {
    const cleared = await this.publisher.read(() => this.streams.purge('dead'))
    await this.countRemoved(cleared)
    return cleared
  }

  /** Oldest first. Throws if one of `ids` is not there. */
  private async select(ids: number[] | undefined): Promise<StoredMsg[]> {
    const { streams, publisher } = this
    const wanted = ids ? [...new Set(ids)].sort((a, b) => a - b) : await this.allIds()
    const letters: StoredMsg[] = []
    for (let from = 0; from < wanted.length; from += AT_ONCE) {
      const some = wanted.slice(from, from + AT_ONCE)
      const found = await publisher.read(() => Promise.all(some.map((id) => id > 0 && streams.get('dead', id))))
      for (const [index, letter] of found.entries()) {
        if (letter) letters.push(letter)
        else if (ids) throw noSuchLetter(some[index] as number)
      }
    }
    return letters
  }

  private async allIds(): Promise<number[]> {
    const state = (await this.publisher.read(() => this.streams.info('dead')))?.state
    if (!state?.messages) return []
    return Array.from({ length: state.last_seq - state.first_seq + 1 }, (_, index) => state.first_seq + index)
  }
}

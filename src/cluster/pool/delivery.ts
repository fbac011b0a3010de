import type { Msg } from '@nats-io/transport-node'
import { asBuffer } from '../../lines/frames.js'
import type { Connection } from '../nats/connection.js'
import { ANSWER_MS } from '../nats/dial.js'
import { type Job, jobOf } from './job.js'

const WORDS = { done: '+ACK', working: '+WPI', again: '-NAK' }
const BYTES = Object.fromEntries(Object.entries(WORDS).map(([word, text]) => [word, Buffer.from(text)]))

/** A message that JetStream has handed to this gateway. */
export class Delivery {
  /** Its number in the work queue. */
  readonly seq: number
  /** When it was stored, by the NATS server's clock. */
  readonly storedAt: number
  readonly bytes: Buffer
  readonly job: Job
  readonly since = performance.now()
  /** Where JetStream hears of it. A second delivery of the same message replaces this. */
  replyTo: string

  /** Throws if the message has no place in a work queue. */
  constructor(
    private readonly connection: Connection,
    { reply = '', data, headers }: Msg,
  ) {
    // $JS.ACK.STREAM.CONSUMER.DELIVERIES.SEQ.DELIVERY.TIME.PENDING, and in a later form with two more before STREAM.
    const tokens = reply.split('.')
    const at = tokens.length === 9 ? 5 : 7
    this.seq = Number(tokens[at])
    this.storedAt = Number(tokens[at + 2]) / 1e6
    this.bytes = asBuffer(data)
    this.job = jobOf(headers)
    this.replyTo = reply
  }

  /** If this is lost, the message is delivered again, which JetStream counts. */
  say(word: keyof typeof WORDS): void {
    this.connection.publish(this.replyTo, BYTES[word] as Buffer)
  }

  /** Like saying `done`, but settles once JetStream has heard it. */
  confirm(): Promise<unknown> {
    return this.connection.use(({ nats }) => nats.request(this.replyTo, BYTES.done, { timeout: ANSWER_MS }))
  }
}

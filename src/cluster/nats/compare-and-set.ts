import type { MsgHdrs } from '@nats-io/transport-node'
import type { Connection } from './connection.js'
import { CODES, hasCode } from './refusals.js'

/** Each lost race has a winner, so this is far more than gateways that write at once would need. */
const MOST_TRIES = 100

/**
 * Stores a message only if the subject's last is the one numbered `last`, or `last` is 0 and there is none. Gives the
 * new message's number, or undefined if another came first.
 *
 * A cluster of NATS 2.9.10 checks a number above 0 before it replicates, and so lets in two that come together. They are
 * therefore given the same id, which it checks afterwards. Later servers get none: with the id, a pool on 2.10.27
 * stalled when a server was killed, perhaps because the id of a lost write was remembered.
 */
export async function publishAfter(
  connection: Connection,
  subject: string,
  last: number,
  data: Uint8Array | string,
  headers?: MsgHdrs,
): Promise<number | undefined> {
  const options = {
    headers,
    expect: { lastSubjectSequence: last },
    msgID: last > 0 && connection.isEarlyCluster ? `${subject}-${last}` : undefined,
  }
  try {
    const { seq, duplicate } = await connection.use(({ streams }) => streams.publish(subject, data, options))
    return duplicate ? undefined : seq
  } catch (error) {
    if (hasCode(error, ...CODES.wrongLastSequence)) return undefined
    throw error
  }
}

/** For a loop that reads and then writes. NATS can go on refusing a write that no other has come before. */
export function requireFewTries(tries: number): void {
  if (tries > MOST_TRIES) throw new Error(`NATS has refused ${MOST_TRIES} writes in a row as out of date`)
}

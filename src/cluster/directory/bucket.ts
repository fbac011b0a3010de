import { AckPolicy, DeliverPolicy, type JsMsg } from '@nats-io/jetstream'
import { type KV, type KvEntry, Kvm } from '@nats-io/kv'
import { createInbox, nanos } from '@nats-io/transport-node'
import type { Connection } from '../nats/connection.js'
import { againIfRefused, CODES, hasCode } from '../nats/refusals.js'

export type BucketEntry = Pick<KvEntry, 'key' | 'revision' | 'created' | 'operation' | 'string'>

/** For an account that insists on a bound. NATS reserves all of it. */
const BOUND_BYTES = 8 * 1024 * 1024
/** Flow control does not work without heartbeats. */
const HEARTBEAT_MS = 30_000

/** Creates the directory's bucket if need be. */
export function openBucket(connection: Connection): Promise<KV> {
  // A direct read may be answered by a replica that is behind.
  const options = { history: 1, allow_direct: false, description: 'linegate: leases, processes and addresses' }
  return connection.use(({ streams }) => {
    const create = (bound: { max_bytes?: number }): Promise<KV> =>
      connection.replicated((replicas) =>
        againIfRefused(() => new Kvm(streams).create(connection.names.bucket, { ...options, ...bound, replicas })),
      )
    return create({}).catch((error) => {
      if (!hasCode(error, CODES.maxBytesRequired)) throw error
      return create({ max_bytes: BOUND_BYTES })
    })
  })
}

/**
 * Gives `take` every key's entry and then every change, until it is stopped or one goes missing. The library's own
 * watch will not do: its consumer outlives it by five minutes. This one's outlives even a killed gateway by seconds.
 */
export async function watchBucket(connection: Connection, take: (entry: BucketEntry) => void): Promise<() => void> {
  const { consumers, names } = connection
  const prefix = `$KV.${names.bucket}.`
  const inbox = createInbox()
  let delivered = 0
  let isBroken = false
  const callback = (message: JsMsg): void => {
    if (isBroken) return
    try {
      if (message.info.deliverySequence !== ++delivered) throw new Error('a change has gone missing')
      take(entryOf(message, prefix))
    } catch (error) {
      isBroken = true
      connection.fault('the watch on the directory failed', error)
    }
  }
  const messages = await connection.use(async ({ streams }) =>
    (await streams.consumers.getBoundPushConsumer({ deliver_subject: inbox })).consume({ callback }),
  )
  try {
    const { name } = await consumers.add(`KV_${names.bucket}`, {
      filter_subject: `${prefix}>`,
      deliver_subject: inbox,
      deliver_policy: DeliverPolicy.LastPerSubject,
      ack_policy: AckPolicy.None,
      flow_control: true,
      idle_heartbeat: nanos(HEARTBEAT_MS),
    })
    return () => {
      messages.stop()
      consumers.remove(name)
    }
  } catch (error) {
    messages.stop()
    throw error
  }
}

function entryOf(message: JsMsg, prefix: string): BucketEntry {
  return {
    key: message.subject.slice(prefix.length),
    revision: message.seq,
    created: message.time,
    operation: (message.headers?.get('KV-Operation') || 'PUT') as KvEntry['operation'],
    string: () => message.string(),
  }
}

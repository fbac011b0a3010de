import { DiscardPolicy, JetStreamApiCodes, JetStreamApiError, StorageType } from '@nats-io/jetstream'
import { nanos } from '@nats-io/transport-node'
import type { Connection } from '../nats/connection.js'
import { FORMAT } from '../nats/names.js'

/** Creates a process's stream, or brings its bounds up to date. */
export function ensureOutput(connection: Connection, process: string): Promise<unknown> {
  const { names, config } = connection
  const name = names.outputStream(process)
  const { size, age } = config.retention
  // With 0, NATS chooses a window that fits the age and its own limit, in an update too.
  const bounds = { max_bytes: size, max_age: nanos(age), duplicate_window: 0 }
  const fixed = {
    name,
    description: `linegate: the output of ${process}, format ${FORMAT}`,
    subjects: [names.output(process, '*')],
    storage: StorageType.File,
    discard: DiscardPolicy.Old,
  }
  return connection.use(async ({ manager: { streams } }) => {
    const known = await streams.info(name).catch(unlessMissing)
    if (!known) return connection.replicated((replicas) => streams.add({ ...fixed, ...bounds, num_replicas: replicas }))
    const isCurrent = known.config.max_bytes === size && known.config.max_age === bounds.max_age
    return isCurrent || streams.update(name, bounds)
  })
}

export async function deleteOutput(connection: Connection, process: string): Promise<void> {
  await connection
    .use(({ manager }) => manager.streams.delete(connection.names.outputStream(process)))
    .catch(unlessMissing)
}

export function unlessMissing(error: unknown): undefined {
  if (error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound) return undefined
  throw error
}

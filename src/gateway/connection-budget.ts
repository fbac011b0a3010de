import type { Config } from '../config/schema.js'
import type { Descriptors } from '../os/descriptors.js'

/** Connections past the limit are let in to be told so, and for the probes. */
const MOST_SPARE = 256
const FEWEST_SPARE = 4
/** Three pipes, and one more while its stdin is watched or closed. */
const DESCRIPTORS_PER_CHILD = 4
/** For the listener, a child that is being started, a reload, files that are being served and the cluster. */
const RESERVED_DESCRIPTORS = 24

export interface ConnectionBudget {
  connections: number
  spare: number
}

/** `server.maxConnections`, or as many as leave every child its descriptors. */
export function connectionBudget({ server, processes }: Config, { limit, open }: Descriptors): ConnectionBudget {
  let [shared, instances] = [0, 0]
  for (const { mode, protocol, mcp, maxInstances, replicas } of processes.values()) {
    if (mode === 'per-connection' || (protocol === 'mcp' && mcp.sessions === 'isolated')) instances += maxInstances
    if (mode === 'shared') shared += replicas?.min ?? 1
    // Like those for connections, these come only with load.
    if (replicas) instances += replicas.max - replicas.min
  }
  const free = limit - open - RESERVED_DESCRIPTORS - shared * DESCRIPTORS_PER_CHILD
  const spare = Math.max(FEWEST_SPARE, Math.min(MOST_SPARE, Math.floor(free / 8)))
  const room = free - spare
  // Each connection may bring a child of its own, until there are `maxInstances` of them.
  const fitting = Math.max(room - instances * DESCRIPTORS_PER_CHILD, Math.floor(room / (1 + DESCRIPTORS_PER_CHILD)))
  return { connections: Math.max(1, Math.min(server.maxConnections, fitting)), spare }
}

import type { Cluster } from '../../src/cluster/cluster.js'
import type { Pool } from '../../src/cluster/pool/pool.js'
import type { RemoteProcess } from '../../src/cluster/process/remote.js'
import type { Reach } from '../../src/routing/peer.js'
import type { Metric, Tree } from './metric.js'

/** This gateway's own subscribers to a pool, or to another's process. These join the series of the same names. */
export function readerSeries({ part, ledger, mirror }: (RemoteProcess | Pool)['output']): Record<string, Tree> {
  const { subscribers, output, drops } = part
  return {
    messages_sent_total: { output: output.sent },
    messages_delivered_total: { output: output.delivered },
    messages_pending: { output: output.pending },
    messages_dropped_total: { output: drops },
    buffered_bytes: { history: mirror?.log.history.bytes ?? 0, subscribers: ledger.inFlight.bytes },
    subscribers,
  }
}

export function remotesOf(cluster: Cluster | undefined, reach: Reach): RemoteProcess[] {
  const remotes = [...(cluster?.registry.remotes.values() ?? [])]
  return remotes.filter((remote) => reach.mayReach(remote.name) && cluster?.registry.find(remote.name) === remote)
}

/** The metrics that only a cluster has. */
export function clusterMetrics(cluster: Cluster, reach: Reach): Metric[] {
  const { connection, peers, registry } = cluster
  const owned = [...registry.owned.values()].filter(({ name }) => reach.mayReach(name))
  const unstored = Object.fromEntries(owned.map(({ name, archiver }) => [name, archiver?.skipped ?? 0]))
  for (const { local, log } of registry.pools.members)
    if (reach.mayReach(local.name)) unstored[local.name] = log.skipped
  const unsent = Object.fromEntries(remotesOf(cluster, reach).map(({ name, unsentMessages }) => [name, unsentMessages]))
  const { refusals } = registry
  const refused = Object.fromEntries(owned.map(({ name }) => [name, Number(refusals.has(name))]))
  for (const { name, record, owner } of remotesOf(cluster, reach)) {
    refused[name] = Number(refusals.has(name) || (record.refused === true && !owner.isGone))
  }
  const linkBytes = [...peers.known.values()].reduce((sum, { bufferedBytes }) => sum + bufferedBytes, 0)
  return [
    ['cluster_connected', '1 while NATS is connected and the lease is current.', [], Number(!cluster.fault)],
    ['cluster_disconnects_total', 'Times that the connection to NATS was lost.', [], connection.losses],
    ['cluster_gateways', 'Gateways with a live lease, this one included.', [], peers.alive.length + 1],
    ['cluster_link_bytes', 'Bytes on their way to other gateways.', [], linkBytes],
    ['cluster_output_refused', '1 while JetStream will not store or give the output.', ['process'], refused],
    ['cluster_unstored_events_total', 'Events that left history before JetStream had them.', ['process'], unstored],
    ['cluster_unsent_messages_total', 'WebSocket messages that a remote process did not accept.', ['process'], unsent],
  ]
}

import { GatewayError } from '../core/errors.js'
import { platform } from '../os/platform.js'
import type { Place, Report } from './place.js'
import { ack as ackField, replicas as replicasField } from './pool-schema.js'
import type { ProcessConfig } from './process-schema.js'
import type { Settings } from './schema.js'

/** A pool across gateways has `ack` and replicas, and JetStream stores for it. */
export function withPoolDefaults(config: ProcessConfig, place: Place): ProcessConfig {
  if (!config.pool) return config
  return {
    ...config,
    ack: config.ack ?? ackField.read(place.holding(true)),
    replicas: config.replicas ?? replicasField.read(place.holding(1)),
    durable: false,
  }
}

/** Finds the uses of `stdin.pace`, `ack`, `replicas` and `pool` that cannot work. */
export function checkPool(config: ProcessConfig, report: Report): void {
  const { ack, replicas, protocol, mode, stdin, stdout, maxInstances } = config
  const portableBecause = stdin.pace || replicas ? platform().portableBecause : undefined
  const blind = `must see when the pipe is empty, which the portable path (${portableBecause}) cannot; use ack`
  if (stdin.pace && portableBecause) report('stdin.pace', blind)
  if (config.pool) {
    const needs = { protocol: 'lines', mode: 'shared', framing: 'lines' } as const
    const unmet = Object.entries(needs).filter(([key, value]) => config[key as keyof typeof needs] !== value)
    for (const [key, value] of unmet) report('pool', `needs ${key}: ${value}, since it implies ack and replicas`)
    if (config.start === 'demand') report('pool', 'cannot start on demand; use replicas: { min: 0, max: 1 } instead')
    if (config.schedule)
      report('pool', 'cannot go with schedule, which every gateway would follow; schedule a sender instead')
    if (unmet.length > 0) return
  }
  if (ack) {
    if (protocol !== 'lines') report('ack', `needs protocol: lines, since ${protocol} does not answer in order`)
    if (stdout.framing === 'bytes') report('ack', 'needs stdout.framing: lines, since an answer is a line')
    if (mode !== 'shared') report('ack', 'needs mode: shared, since a per-connection child has no next run')
  }
  if (!replicas) return
  const { min, max } = replicas
  if (min > max) report('replicas', `min is ${min} and max is ${max}; give a min that is no larger`)
  if (max > maxInstances) report('replicas', `${max} is more than maxInstances, which is ${maxInstances}; raise that`)
  if (protocol === 'routed') report('replicas', 'a routed process needs one child to own its address; remove it')
  if (mode !== 'shared') report('replicas', 'needs mode: shared; per-connection has a child for each WebSocket')
  if (stdout.framing === 'bytes') report('replicas', "needs stdout.framing: lines, or the replicas' bytes would mix")
  if (stdin.flush === 'block') report('replicas', 'needs stdin.flush: line, since replicas have no one stdin to flush')
  if (!ack && protocol === 'lines' && portableBecause) report('replicas', `without ack, the gateway ${blind}`)
}

/** Apart from the other checks, since the cluster may come from a flag and not from the file. */
export function requireClusterForPools({ processes }: Settings, cluster: Settings['cluster']): void {
  const [name] = [...processes].find(([, { pool }]) => pool && !cluster) ?? []
  if (!name) return
  const remedy = 'add cluster to the configuration or give --nats, and start the gateway anew'
  throw new GatewayError('bad_config', `processes.${name}.pool: needs a cluster; ${remedy}`)
}

import { existsSync } from 'node:fs'
import type { Report } from './place.js'
import type { ProcessConfig } from './process-schema.js'
import { REPLICA_VARIABLE } from './supervision-schema.js'

/** Finds the probes, limits, schedules and dependencies that cannot work. */
export function checkSupervision(config: ProcessConfig, processes: Map<string, ProcessConfig>, report: Report): void {
  checkProbes(config, report)
  if (config.schedule) checkSchedule(config, report)
  if (config.maxMemory !== null && !existsSync('/proc/self/statm')) {
    report('maxMemory', "needs Linux's /proc to measure memory; remove it")
  }
  for (const [name, condition] of config.dependsOn) {
    const dependency = processes.get(name)
    const obstacle = condition === 'completed' && dependency && obstacleToCompleting(dependency)
    if (obstacle) report(`dependsOn.${name}`, `cannot wait for ${name} to complete, since it has ${obstacle}`)
  }
}

function checkProbes(config: ProcessConfig, report: Report): void {
  const client = config.mode === 'per-connection' ? 'connection' : config.protocol === 'mcp' ? 'session' : undefined
  for (const key of ['ready', 'live'] as const) {
    for (const kind of ['http', 'tcp'] as const) {
      const address = config[key]?.[kind]
      if (address && client) {
        report(`${key}.${kind}`, `one address cannot speak for the child of each ${client}; use exec`)
      } else if (address?.includes(REPLICA_VARIABLE) && !config.replicas) {
        report(`${key}.${kind}`, `${REPLICA_VARIABLE} needs replicas`)
      }
    }
  }
}

function checkSchedule({ mode, protocol, restart, essential, replicas, watch }: ProcessConfig, report: Report): void {
  if (mode !== 'shared') report('schedule', 'needs mode: shared, since a connection starts a per-connection child')
  if (protocol === 'mcp') report('schedule', 'cannot go with protocol: mcp, whose sessions start their own children')
  if (restart === 'always') report('restart', 'always would never leave a run to the schedule; use on-failure or never')
  if (essential) report('essential', 'would stop the gateway after the first scheduled run; remove it')
  if (replicas?.min === 0) report('replicas', 'with a min of 0 the schedule would start nothing; raise it')
  if (watch.length > 0) report('watch', 'would start runs outside the schedule; remove one of the two')
}

function obstacleToCompleting({ restart, mode, essential, replicas }: ProcessConfig): string | undefined {
  if (restart === 'always') return 'restart: always'
  if (mode === 'per-connection') return 'mode: per-connection'
  if (essential) return 'essential: true, and its end stops the gateway'
  return replicas?.min === 0 ? 'a min of 0 replicas' : undefined
}

import { isAbsolute, relative } from 'node:path'
import type { Report } from './place.js'
import type { ProcessConfig, Settings } from './schema.js'

export function isDurable({ durable, mode }: ProcessConfig): boolean {
  return durable && mode === 'shared'
}

/** Finds what cannot work with storage. */
export function checkStorage({ storage, server, processes }: Settings, report: Report): void {
  if (!storage?.dir) return
  for (const [name, config] of processes) {
    if (!isDurable(config) || config.stdin.flush !== 'block') continue
    const remedy = 'use line, or set durable: false for this process'
    report(
      `processes.${name}.stdin.flush`,
      `block holds lines in memory, and storage must have each at once; ${remedy}`,
    )
  }
  const within = server.static ? relative(server.static, storage.dir) : '..'
  if (!/^\.\.($|[/\\])/.test(within) && !isAbsolute(within)) {
    report('storage.dir', 'lies in the static folder, where anyone could download it; choose a folder outside')
  }
}

import { realpathSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import type { Report } from './place.js'
import type { ProcessConfig } from './process-schema.js'

const OWN_OUTPUT = /^\/(dev\/(stdout|stderr|fd\/)|proc\/(self|1)\/fd\/)/

/** Two writers would each rotate the file away from under the other. */
export function checkLogFiles(processes: Map<string, ProcessConfig>, report: Report): void {
  const files = [...processes].flatMap(([name, { logFile }]) =>
    logFile?.path && logFile.path !== '/dev/null' ? [{ ...logFile, name, real: realPath(logFile.path) }] : [],
  )
  const owners = new Map(files.toReversed().map((file) => [file.real, file]))
  for (const { name, path, real } of files) {
    const fail = (message: string): void => report(`processes.${name}.logFile`, message)
    const owner = owners.get(real)?.name
    const [, stem = '', number] = /^(.*)\.([1-9]\d*)$/s.exec(real) ?? []
    const rotated = owners.get(stem)
    if (OWN_OUTPUT.test(path)) {
      fail("the gateway's own output cannot be a log file; write log: all to copy the lines there")
    } else if (owner !== name) {
      fail(`${owner} writes this file too; give each process its own, and read them together with linegate logs`)
    } else if (rotated && Number(number) <= rotated.keep) {
      fail(`rotating the log file of ${rotated.name} would replace this one; choose another name`)
    }
  }
}

/** Follows the links in as much of the path as exists. */
function realPath(path: string): string {
  try {
    return realpathSync(path)
  } catch {
    return path === dirname(path) ? path : join(realPath(dirname(path)), basename(path))
  }
}

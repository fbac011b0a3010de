import { spawnSync } from 'node:child_process'
import { findProgram } from '../../dist/src/os/command.js'

export const pathOf = (program) => findProgram(program, '/', `${process.env.PATH}:/usr/sbin`)

/** Options for a test that needs system packages: it skips where one is missing, and fails there under CI. */
export function needs(...programs) {
  const missing = programs.filter((program) => !pathOf(program)).join(', ')
  if (missing && process.env.CI) throw new Error(`CI must have ${missing} installed`)
  return { skip: missing ? `needs ${missing}, which is not installed` : false }
}

/** The same for a test that changes users or makes namespaces, which root in a container often may not. */
export function needsRoot(...programs) {
  const options = needs('unshare', 'setpriv', ...programs)
  if (options.skip) return options
  const isAble =
    process.getuid() === 0 && spawnSync('unshare', ['--pid', '--fork', '--mount-proc', 'true']).status === 0
  if (!isAble && process.env.CI) throw new Error('CI must run this test as root, with the right to make namespaces')
  return { skip: isAble ? false : 'needs root, with the right to make namespaces' }
}

import { findProgram } from '../../dist/src/os/command.js'

export const pathOf = (program) => findProgram(program, '/', `${process.env.PATH}:/usr/sbin`)

/** Options for a test that needs system packages: it skips where one is missing, and fails there under CI. */
export function needs(...programs) {
  const missing = programs.filter((program) => !pathOf(program)).join(', ')
  if (missing && process.env.CI) throw new Error(`CI must have ${missing} installed`)
  return { skip: missing ? `needs ${missing}, which is not installed` : false }
}

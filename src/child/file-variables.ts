import { readEnvFiles, type Variables } from '../config/env-file.js'
import type { ProcessConfig } from '../config/schema.js'
import { errnoOf, messageOf } from '../core/errors.js'
import type { Warnings } from '../core/warnings.js'
import { TRANSIENT } from '../os/command.js'
import { SpawnError } from '../os/subprocess.js'

/** What a process's `envFile` holds now. Throws a `SpawnError`. */
export function fileVariables({ envFile, env }: ProcessConfig, outer: Variables, warnings: Warnings): Variables {
  try {
    const read = readEnvFiles(envFile, { ...Object.fromEntries(env), ...outer })
    if (read.warnings.length > 0) warnings.warn('envFile', () => read.warnings.join('. '))
    return read.variables
  } catch (error) {
    throw new SpawnError(messageOf(error), TRANSIENT.has(errnoOf((error as Error).cause) ?? ''))
  }
}

import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { readEnvFiles } from '../src/config/env-file.js'
import { likelySecrets } from '../src/config/likely-secrets.js'
import { finishProcfile, loadProcfile } from '../src/config/procfile.js'
import type { Config } from '../src/config/schema.js'
import { addChildSecrets } from '../src/config/secrets.js'
import { absolutePath } from '../src/os/working-directory.js'

export const SOURCE_FLAGS = {
  'env-file': { type: 'string', multiple: true },
  procfile: { type: 'string' },
} as const

interface Flags {
  'env-file'?: string[] | undefined
  procfile?: string | undefined
}

/** Reads the env files, and then the Procfile if there is one, or else whatever `load` does. */
export function loadWithEnvFiles(
  flags: Flags,
  load: (env: NodeJS.ProcessEnv) => Config,
  withFlags = (config: Config): Config => config,
): Config {
  const { procfile } = flags
  const beside = procfile === undefined ? [] : [join(dirname(procfile), '.env')]
  const files = flags['env-file'] ?? beside.filter((file) => existsSync(absolutePath(file)))
  const { variables, warnings } = readEnvFiles(files, process.env)
  const environment = { ...variables, ...process.env }
  const config = procfile === undefined ? load(environment) : loadProcfile(procfile, variables)
  addChildSecrets(config, likelySecrets(Object.entries(variables)))
  const complete = withFlags({ ...config, environment, warnings: [...warnings, ...config.warnings] })
  return procfile === undefined ? complete : finishProcfile(complete)
}

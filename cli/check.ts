import { readEnvFiles } from '../src/config/env-file.js'
import { loadConfigFile } from '../src/config/load.js'
import { type Config, configSchema } from '../src/config/schema.js'
import { inheritedEnvironment, redact } from '../src/config/secrets.js'
import { messageOf } from '../src/core/errors.js'
import { loadWithEnvFiles, SOURCE_FLAGS } from './config-source.js'
import { endQuietlyOnClosedPipe } from './remote/terminal.js'
import { DEFAULT_CONFIG_FILE } from './serve-options.js'
import { parseFlags, UsageError } from './usage.js'

const HELP = `Usage: linegate check [FILE] [OPTIONS]

Validates a configuration (./linegate.yaml by default) and prints it as JSON,
with its defaults filled in and its secrets masked.

  --env-file FILE   variables for the configuration; may be repeated
  --procfile FILE   check a Procfile, with the .env beside it

Example:
  linegate check examples/linegate.yaml
`

export async function run(args: string[]): Promise<number> {
  endQuietlyOnClosedPipe()
  const { values, positionals } = parseFlags(args, {
    help: { type: 'boolean', short: 'h' },
    config: { type: 'string' },
    ...SOURCE_FLAGS,
  })
  if (values.help) {
    process.stdout.write(HELP)
    return 0
  }
  const file = positionals[0] ?? values.config
  if (positionals.length > 1 || (file && values.procfile)) throw new UsageError('check takes one file')
  const config = loadWithEnvFiles(values, (env) => loadConfigFile(file ?? DEFAULT_CONFIG_FILE, env))
  for (const warning of new Set([...config.warnings, ...envFileWarnings(config)]))
    process.stderr.write(`linegate: warning: ${redact(warning, config)}\n`)
  const mask = (key: string, value: unknown): unknown =>
    key === '$schema' ? (value ?? undefined) : typeof value === 'string' ? redact(value, config) : value
  process.stdout.write(`${JSON.stringify(configSchema.show(config), mask, 2)}\n`)
  return 0
}

/** No errors, since such a file is read only at a start, and another process may write it before then. */
function envFileWarnings(config: Config): string[] {
  const inherited = inheritedEnvironment(config)
  return [...config.processes.values()].flatMap(({ envFile, env, replicas }) => {
    const outer = { ...Object.fromEntries(env), ...inherited, ...(replicas && { LINEGATE_REPLICA: '0' }) }
    try {
      return readEnvFiles(envFile, outer).warnings
    } catch (error) {
      return messageOf(error)
    }
  })
}

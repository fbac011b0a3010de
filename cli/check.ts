import { loadConfigFile } from '../src/config/load.js'
import { configSchema } from '../src/config/schema.js'
import { redact } from '../src/config/secrets.js'
import { DEFAULT_CONFIG_FILE } from './serve-options.js'
import { parseFlags, UsageError } from './usage.js'

const HELP = `Usage: linegate check [FILE]

Validates a configuration (./linegate.yaml by default) and prints it as JSON,
with its defaults filled in and its secrets masked.

Example:
  linegate check examples/linegate.yaml
`

export async function run(args: string[]): Promise<number> {
  const { values, positionals } = parseFlags(args, {
    help: { type: 'boolean', short: 'h' },
    config: { type: 'string' },
  })
  if (values.help) {
    process.stdout.write(HELP)
    return 0
  }
  if (positionals.length > 1) throw new UsageError('check takes one file')
  const config = loadConfigFile(positionals[0] ?? values.config ?? DEFAULT_CONFIG_FILE)
  for (const warning of config.warnings) process.stderr.write(`linegate: warning: ${redact(warning, config)}\n`)
  const mask = (key: string, value: unknown): unknown =>
    key === '$schema' ? (value ?? undefined) : typeof value === 'string' ? redact(value, config) : value
  process.stdout.write(`${JSON.stringify(configSchema.show(config), mask, 2)}\n`)
  return 0
}

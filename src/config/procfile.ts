import { dirname } from 'node:path'
import { GatewayError } from '../core/errors.js'
import { absolutePath } from '../os/working-directory.js'
import type { Variables } from './env-file.js'
import { loadConfigObject, loadValue } from './load.js'
import { NAME } from './process-schema.js'
import { type Config, port } from './schema.js'
import { GATEWAY_SECRETS, holdsSecret } from './secrets.js'
import { readSmallText } from './text-file.js'

const ENTRY = /^([\w-]+):\s*(\S.*)$/s
/** foreman's: the first process gets this port, and each later one a hundred more. */
const FIRST_PORT = '5000'
const PORT_STEP = 100

/** Reads a Procfile as foreman does, except that a line which foreman would skip in silence is an error. */
export function loadProcfile(file: string, variables: Variables): Config {
  const firstPort = loadValue(port, variables.PORT || process.env.PORT || FIRST_PORT, 'PORT')
  const commands = readCommands(file)
  const settings = { cwd: absolutePath(dirname(file)), log: 'all' }
  const entries = [...commands].map(([name, command]) => [name, { ...settings, command }])
  const config = loadConfigObject({ processes: Object.fromEntries(entries) }, file, undefined)
  const names = [...commands.keys()]
  for (const [name, one] of config.processes) {
    const PORT = String(firstPort && firstPort + names.indexOf(name) * PORT_STEP)
    one.env = new Map([...Object.entries(variables), ['PORT', PORT], ['PS', `${name}.1`]])
  }
  return config
}

/** For a Procfile's configuration with its flags on top, when the tokens and the gateway's port are known. */
export function finishProcfile(config: Config): Config {
  const { port: taken } = config.server
  for (const [name, { env }] of config.processes) {
    for (const [key, value] of env) if (GATEWAY_SECRETS.includes(key) || holdsSecret(value, config)) env.delete(key)
    if (taken === 0 || env.get('PORT') !== String(taken)) continue
    config.warnings.push(`${name} gets PORT=${taken}, on which the gateway listens; move the gateway with --port`)
  }
  return config
}

function readCommands(file: string): Map<string, string> {
  const commands = new Map<string, string>()
  const problems: string[] = []
  for (const [index, line] of readSmallText(file, 'the Procfile').split('\n').entries()) {
    if (/^\s*(#|$)/.test(line)) continue
    const [, name = '', command = ''] = ENTRY.exec(line) ?? []
    const problem = commands.has(name)
      ? `${name} stands twice; rename one`
      : !NAME.pattern.test(name) && adviceFor(line)
    if (problem) problems.push(`${file}:${index + 1}: ${problem}`)
    else commands.set(name, command.trimEnd())
  }
  if (commands.size + problems.length === 0)
    problems.push(`${file}: names no process; write a line such as web: ./server`)
  if (problems.length > 0) throw new GatewayError('bad_config', problems.slice(0, 20).join('\n'))
  return commands
}

/** It repeats nothing of the line, which may hold a secret. */
function adviceFor(line: string): string {
  if (/^\s/.test(line))
    return 'this line is indented; begin it with NAME:, join it to the line above, or put # before it'
  if (/^[\w-]+:\s*$/.test(line)) return 'the command is missing; write it after the colon, on the same line'
  if (/^[\w-]+\s+:/.test(line)) return 'remove the space before the colon'
  if (line.startsWith('```')) return 'this is a Markdown fence; remove it'
  return 'expected NAME: COMMAND or a # comment; a name is 1 to 64 of A-Z a-z 0-9 _ -, starting with a letter or digit'
}

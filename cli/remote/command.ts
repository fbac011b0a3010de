import { hasCode, LinegateError } from '../../client/errors.js'
import { Client } from '../../client/index.js'
import { type Options, type Parsed, parseFlags, UsageError } from '../usage.js'
import { endQuietlyOnClosedPipe, notify } from './terminal.js'

type Flags<O extends Options> = Parsed<O & typeof COMMON>['values']

export interface Command<O extends Options> {
  /** Such as `send NAME [TEXT]`. The operands that it shows are the ones that are checked. */
  synopsis: string
  summary: string
  options: O
  optionHelp?: readonly string[]
  examples: readonly string[]
}

export interface Invocation<O extends Options> {
  client: Client
  flags: Flags<O>
  name: string
  text: string | undefined
  operands: string[]
}

/** A command that was well formed and did not succeed. */
export class Failure extends Error {}

const COMMON = {
  url: { type: 'string' },
  token: { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const

const COMMON_HELP = [
  '--url URL         the gateway (LINEGATE_URL, or http://127.0.0.1:8080)',
  '--token TOKEN     its access token (LINEGATE_TOKEN)',
  '--json            print JSON',
  '-h, --help        print this help',
]

/** What every client command shares: flags, help, the client, and errors as words and an exit code. */
export async function runCommand<const O extends Options>(
  command: Command<O>,
  args: string[],
  action: (invocation: Invocation<O>) => Promise<void>,
): Promise<number> {
  endQuietlyOnClosedPipe()
  const parsed = parseFlags(args, { ...command.options, ...COMMON })
  const values = parsed.values as Parsed<typeof COMMON>['values']
  if (values.help) {
    process.stdout.write(helpOf(command))
    return 0
  }
  checkOperands(command.synopsis, parsed.positionals)
  const [name = '', text] = parsed.positionals
  const url = values.url ?? (process.env.LINEGATE_URL || 'http://127.0.0.1:8080')
  const token = values.token ?? (process.env.LINEGATE_TOKEN || undefined)
  try {
    await action({
      client: new Client({ url, token }),
      flags: values as Flags<O>,
      name,
      text,
      operands: parsed.positionals,
    })
    return 0
  } catch (error) {
    if (hasCode(error, 'bad_option')) throw new UsageError(error.message)
    if (!(error instanceof LinegateError || error instanceof Failure)) throw error
    for (const line of explain(error).split('\n')) notify(line)
    return 1
  }
}

function checkOperands(synopsis: string, given: string[]): void {
  const operands = synopsis.split(' ').slice(1)
  const missing = operands[given.length]
  const extra = given[operands.length]
  if (missing && !missing.startsWith('[')) throw new UsageError(`${missing} is missing. Usage: linegate ${synopsis}`)
  if (extra === undefined || synopsis.endsWith('...]')) return
  const advice = synopsis.includes('TEXT') ? ' Put quotes around a TEXT that has spaces.' : ''
  throw new UsageError(`Did not expect ${JSON.stringify(extra)}.${advice} Usage: linegate ${synopsis}`)
}

function helpOf({ synopsis, summary, optionHelp = [], examples }: Command<Options>): string {
  const list = (lines: readonly string[]): string => lines.map((line) => `  ${line}\n`).join('')
  const options = list([...optionHelp, ...COMMON_HELP])
  return `Usage: linegate ${synopsis} [OPTIONS]\n\n${summary}\n\nOptions:\n${options}\nExamples:\n${list(examples)}`
}

/** The gateway words its remedies for HTTP clients; here the remedy is a flag or a command. */
function explain(error: LinegateError | Failure): string {
  if (hasCode(error, 'no_connection')) {
    return `${error.message} Start one with "linegate serve", or name another with --url or LINEGATE_URL.`
  }
  return error.message
    .replace(/Send "Authorization: .*/, 'Give it with --token or LINEGATE_TOKEN.')
    .replace(/POST \/v1\/processes\/([\w.-]+)\/(start|restart)/, '"linegate $2 $1"')
    .replace('GET /v1/processes lists', '"linegate ps" lists')
    .replace('Open a WebSocket to its stream', 'Use "linegate attach"')
}

import { validateHeaderName, validateHeaderValue } from 'node:http'
import { messageOf } from '../src/core/errors.js'
import { within } from '../src/util/deadline.js'
import { Endpoint, type Headers } from './mcp/endpoint.js'
import { Relay } from './mcp/relay.js'
import { eachLine } from './remote/batches.js'
import { durationFlag } from './remote/flags.js'
import { notify } from './remote/terminal.js'
import { parseFlags, UsageError } from './usage.js'

const EXAMPLE = 'linegate connect http://127.0.0.1:8080/mcp'
const HELP = `Usage: linegate connect URL [OPTIONS]

Is a stdio MCP server that relays to a Streamable HTTP endpoint, for hosts that can only start commands.

Options:
  --token TOKEN           a bearer token (LINEGATE_TOKEN)
  --header 'NAME: VALUE'  a header for every request; may be repeated
  --timeout TIME          a call fails once the server has sent nothing for this long (10m; 0s for never)
  -h, --help              print this help

Examples:
  ${EXAMPLE}
`

const FLAGS = {
  token: { type: 'string' },
  header: { type: 'string', multiple: true },
  timeout: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const

const TIMEOUT_MS = 600_000
/** How long open calls may still take once the input has ended. */
const LAST_CALLS_MS = 30_000

export async function run(args: string[]): Promise<number> {
  const { values: flags, positionals } = parseFlags(args, FLAGS)
  if (flags.help) {
    process.stdout.write(HELP)
    return 0
  }
  const headers = headersOf(flags.token ?? process.env.LINEGATE_TOKEN, flags.header ?? [])
  const endpoint = new Endpoint(urlOf(positionals), headers)
  const relay = new Relay(endpoint, durationFlag('--timeout', flags.timeout) ?? TIMEOUT_MS)
  const stopped = new Promise<number>((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => resolve(0))
    // The host has gone.
    process.stdout.on('error', () => resolve(0))
    process.stderr.on('error', () => {})
  })
  const exitCode = await Promise.race([stopped, relayInput(relay)])
  await relay.close()
  process.stdin.destroy()
  return exitCode
}

async function relayInput(relay: Relay): Promise<number> {
  try {
    for await (const line of eachLine(process.stdin)) relay.take(line)
  } catch (error) {
    if (!relay.isClosed) notify(messageOf(error))
    return 1
  }
  await within(LAST_CALLS_MS, relay.idle(), () => {})
  return 0
}

function urlOf([text, extra]: string[]): URL {
  const url = text !== undefined && URL.canParse(text) ? new URL(text) : undefined
  if (extra === undefined && (url?.protocol === 'http:' || url?.protocol === 'https:')) return url
  throw new UsageError(`connect takes one URL that begins with http:// or https://, as in: ${EXAMPLE}`)
}

/** No error shows a value, which is likely a secret. */
function headersOf(token: string | undefined, given: string[]): Headers {
  if (token && !/^[ -~]+$/.test(token)) throw new UsageError('the token must be visible ASCII characters on one line')
  const headers: Headers = token ? { authorization: `Bearer ${token}` } : {}
  for (const header of given) {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/s.exec(header) ?? []
    try {
      validateHeaderName(name.trim())
      validateHeaderValue(name, value)
    } catch {
      throw new UsageError("--header takes a name, a colon and a value on one line, such as 'X-Api-Key: abc'")
    }
    headers[name.trim().toLowerCase()] = value.trim()
  }
  return headers
}

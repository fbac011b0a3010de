import { hasCode } from '../client/errors.js'
import { runCommand } from './remote/command.js'
import { countFlag, durationFlag } from './remote/flags.js'
import { jsonLine, sanitize } from './remote/terminal.js'

const COMMAND = {
  synopsis: 'ask NAME TEXT',
  summary: 'Sends TEXT as a request and prints the reply.',
  options: {
    lines: { type: 'string' },
    until: { type: 'string' },
    timeout: { type: 'string' },
    key: { type: 'string' },
  },
  optionHelp: [
    '--lines N         the reply is the next N lines (1)',
    '--until TEXT      the reply ends with the first line that starts with TEXT',
    '--timeout TIME    how long to wait for it (60s)',
    '--key KEY         among replicas, keep its order with all else that has this key',
  ],
  examples: [
    "linegate ask calc '2^64'",
    "linegate ask engine 'go depth 8' --until bestmove",
    'linegate ask tools \'{"jsonrpc":"2.0","id":1,"method":"tools/list"}\'',
  ],
} as const

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags, name, text = '' }) => {
    const timeout = durationFlag('--timeout', flags.timeout)
    const reply = await client
      .request(name, text, { lines: countFlag('--lines', flags.lines), until: flags.until, timeout, key: flags.key })
      .catch((error: unknown) => {
        // A routed process takes its requests at its address, and has refused this one unread.
        if (hasCode(error, 'wrong_protocol')) return client.requestAddress(name, text, { timeout })
        throw error
      })
    const lines = reply === '' || reply.endsWith('\n') ? reply : `${reply}\n`
    if (flags.json) process.stdout.write(jsonLine({ reply }))
    else process.stdout.write(process.stdout.isTTY ? sanitize(lines) : lines)
  })
}

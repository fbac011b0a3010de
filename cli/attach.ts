import type { Session } from '../client/index.js'
import { eachLine, lineBatches } from './remote/batches.js'
import { Failure, runCommand } from './remote/command.js'
import { EventPrinter } from './remote/event-printer.js'
import { countFlag, durationFlag } from './remote/flags.js'
import { SessionScreen } from './remote/session-screen.js'

const COMMAND = {
  synopsis: 'attach NAME',
  summary:
    'Joins this terminal to a process: lines typed go to it, and its output comes back. Ctrl-D or Ctrl-C leaves.\n' +
    'A shared process goes on running. A per-connection process starts a child for this session alone.',
  options: { lines: { type: 'string', short: 'n' }, linger: { type: 'string' } },
  optionHelp: [
    '-n, --lines N     begin with the last N lines (0)',
    '--linger TIME     once all input is delivered, leave after this much quiet (1s; 0s on a terminal)',
  ],
  examples: ['linegate attach calc', "echo '2^10' | linegate attach calc"],
} as const

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags, name }) => {
    const tail = countFlag('-n', flags.lines)
    const linger = durationFlag('--linger', flags.linger) ?? (process.stdin.isTTY ? 0 : 1000)
    const { framing, state, mode } = await client.process(name)
    const printer = new EventPrinter(flags)
    const screen = new SessionScreen(name, printer, () => client.process(name))
    const session = await client.connect(name, {
      tail,
      createSocket: (url) => screen.createSocket(url),
      onEvent: (event) => screen.show(event),
    })
    if (process.stdin.isTTY) printer.notify(`Attached to ${name} (${mode === 'shared' ? state : mode}). Ctrl-D leaves.`)

    const left = new AbortController()
    const lines = framing === 'content-length' ? eachLine : lineBatches
    const input = framing === 'bytes' ? process.stdin : lines(process.stdin)
    try {
      await Promise.race([
        forward(input, session).then(() => screen.quietFor(linger, left.signal)),
        screen.childEnded,
        session.closed.then(({ reason }) => Promise.reject(new Failure(`The session ended: ${reason}.`))),
      ])
    } finally {
      left.abort()
      process.stdin.destroy()
      printer.flush()
      session.close()
    }
  })
}

async function forward(input: AsyncIterable<Buffer>, session: Session): Promise<void> {
  for await (const batch of input) {
    const receipt = await session.send(batch)
    if (receipt.status === 'dropped') throw new Failure(`Input was dropped (${receipt.reason}).`)
    if (receipt.status === 'unknown') throw new Failure(`${receipt.reason} The last input may not have arrived.`)
  }
}

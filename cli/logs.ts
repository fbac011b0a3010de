import { LinegateError } from '../client/errors.js'
import type { Client, LogEvent, ProcessStatus } from '../client/index.js'
import type { ReadOptions } from '../client/types.js'
import { Failure, runCommand } from './remote/command.js'
import { EventPrinter, replicaName } from './remote/event-printer.js'
import { countFlag, OUTPUT_OPTIONS, streamsFlag } from './remote/flags.js'
import { follow, lastLines } from './remote/read-output.js'
import { type Colour, paint, plain } from './remote/terminal.js'
import { inTimeOrder } from './remote/time-order.js'

const COMMAND = {
  synopsis: 'logs [NAME...]',
  summary: 'Prints the last lines of several processes, or of all, in time order and each behind its name.',
  options: OUTPUT_OPTIONS,
  optionHelp: [
    '-n, --lines N     how many of each process (10)',
    '-f, --follow      go on with new lines, across restarts and lost connections',
    '--streams LIST    stdout, stderr, or both (the default)',
    '--skip            with -f, miss lines rather than make a child wait',
  ],
  examples: ['linegate logs', 'linegate logs web worker -n 100', 'linegate logs -f --json'],
} as const

/** How long a new line waits for an earlier one that may be on its way over another connection. */
const REORDER_MS = 50
const COLOURS: Colour[] = ['cyan', 'yellow', 'green', 'magenta', 'blue']

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags, operands }) => {
    const start = { tail: countFlag('-n', flags.lines) ?? 10, streams: streamsFlag(flags.streams) }
    const processes = await chosen(client, operands)
    const label = labels(processes)
    const printer = new EventPrinter(flags)
    const positions = new Map<string, ReadOptions>()
    const failed: string[] = []

    /** A process that is removed, or whose gateway is gone, does not end the others' lines. */
    async function* unlessRefused(name: string, events: AsyncIterable<LogEvent>): AsyncGenerator<LogEvent> {
      try {
        yield* events
      } catch (error) {
        if (!(error instanceof LinegateError)) throw error
        failed.push(name)
        printer.notify(`${name}: ${error.message}`)
      }
    }
    async function* earlier(name: string): AsyncGenerator<LogEvent> {
      positions.set(name, yield* lastLines(client, name, start))
    }
    const later = (name: string): AsyncIterable<LogEvent> => {
      const options = { ...positions.get(name), streams: start.streams, slow: flags.skip ? 'skip' : undefined } as const
      return follow(client, name, options, (message) => printer.notify(`${name}: ${message}`))
    }
    const print = async (read: typeof later, maxWait?: number): Promise<void> => {
      const names = processes.map(({ name }) => name).filter((name) => !failed.includes(name))
      const logs = new Map(names.map((name) => [name, unlessRefused(name, read(name))]))
      for await (const [name, event] of inTimeOrder(logs, maxWait)) {
        printer.printNamed(name, label(name, event.type === 'line' ? event : {}), event)
        if (printer.congested) await printer.drained()
      }
    }

    await print(earlier)
    if (flags.follow) await print(later, REORDER_MS)
    printer.flush()
    if (failed.length > 0) throw new Failure(`Could not read all the lines of ${failed.join(', ')}.`)
  })
}

async function chosen(client: Client, names: string[]): Promise<ProcessStatus[]> {
  if (names.length > 0) return Promise.all([...new Set(names)].map((name) => client.process(name)))
  const shared = (await client.processes()).filter(({ mode }) => mode === 'shared')
  if (shared.length > 0) return shared
  throw new Failure('No process here keeps its output. For a per-connection process, set logFile.')
}

interface Origin {
  replica?: number
  node?: string
}

/** Such as `web      | ` and `worker.2 | `, each process in its own colour. */
function labels(processes: ProcessStatus[]): (name: string, origin: Origin) => string {
  const title = (name: string, { replica, node }: Origin): string =>
    plain(replica === undefined ? name : `${name}.${replicaName(replica, node)}`)
  const titles = processes.flatMap(({ name, replicas = [] }) => [{}, ...replicas].map((one) => title(name, one)))
  const width = titles.reduce((most, { length }) => Math.max(most, length), 0)
  const known = new Map<string, string>()
  return (name, origin) => {
    const key = `${name} ${origin.replica} ${origin.node}`
    if (!known.has(key)) {
      const colour = COLOURS[processes.findIndex((process) => process.name === name) % COLOURS.length]
      known.set(key, `${paint(colour, `${title(name, origin).padEnd(width)} |`)} `)
    }
    return known.get(key) as string
  }
}

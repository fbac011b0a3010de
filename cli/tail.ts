import type { Client, LogEvent } from '../client/index.js'
import type { ReadOptions } from '../client/types.js'
import { runCommand } from './remote/command.js'
import { EventPrinter } from './remote/event-printer.js'
import { countFlag, streamsFlag } from './remote/flags.js'

const COMMAND = {
  synopsis: 'tail NAME',
  summary: "Prints a process's last lines: its stdout on stdout, and its stderr on stderr.",
  options: {
    lines: { type: 'string', short: 'n' },
    follow: { type: 'boolean', short: 'f' },
    streams: { type: 'string' },
    skip: { type: 'boolean' },
  },
  optionHelp: [
    '-n, --lines N     how many (10)',
    '-f, --follow      go on with new lines, across restarts and lost connections',
    '--streams LIST    stdout, stderr, or both (the default)',
    '--skip            with -f, miss lines rather than make the child wait',
  ],
  examples: ['linegate tail main -n 100', 'linegate tail main -f | grep ERROR', 'linegate tail main -f --json'],
} as const

const PAGE_LIMIT = 10_000

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags, name }) => {
    const start = { tail: countFlag('-n', flags.lines) ?? 10, streams: streamsFlag(flags.streams) }
    const printer = new EventPrinter(flags)
    let lost = false
    const onDisconnect = (cause: Error): void => {
      lost = true
      printer.notify(`Reconnecting. ${cause.message}`)
    }
    const events = flags.follow
      ? client.subscribe(name, { ...start, slow: flags.skip ? 'skip' : undefined, onDisconnect })
      : lastLines(client, name, start)

    for await (const event of events) {
      if (event.type === 'hello' && lost) printer.notify('Reconnected.')
      printer.print(event)
      if (printer.congested) await printer.drained()
    }
  })
}

/** Counts the lines, because a busy child would always have another page. */
async function* lastLines(
  client: Client,
  name: string,
  start: ReadOptions & { tail: number },
): AsyncGenerator<LogEvent> {
  let wanted = start.tail
  let page = await client.output(name, { ...start, limit: PAGE_LIMIT })
  while (page.events.length > 0) {
    for (const event of page.events) {
      if (event.type === 'line' && wanted-- === 0) return
      yield event
    }
    page = await client.output(name, { after: page.next, epoch: page.epoch, streams: start.streams, limit: PAGE_LIMIT })
  }
}

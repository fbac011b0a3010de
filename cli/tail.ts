import { runCommand } from './remote/command.js'
import { EventPrinter } from './remote/event-printer.js'
import { countFlag, OUTPUT_OPTIONS, streamsFlag } from './remote/flags.js'
import { follow, lastLines } from './remote/read-output.js'

const COMMAND = {
  synopsis: 'tail NAME',
  summary: "Prints a process's last lines: its stdout on stdout, and its stderr on stderr.",
  options: OUTPUT_OPTIONS,
  optionHelp: [
    '-n, --lines N     how many (10)',
    '-f, --follow      go on with new lines, across restarts and lost connections',
    '--streams LIST    stdout, stderr, or both (the default)',
    '--skip            with -f, miss lines rather than make the child wait',
  ],
  examples: ['linegate tail main -n 100', 'linegate tail main -f | grep ERROR', 'linegate tail main -f --json'],
} as const

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags, name }) => {
    const start = { tail: countFlag('-n', flags.lines) ?? 10, streams: streamsFlag(flags.streams) }
    const printer = new EventPrinter(flags)
    const slow = flags.skip ? 'skip' : undefined
    const events = flags.follow
      ? follow(client, name, { ...start, slow }, (message) => printer.notify(message))
      : lastLines(client, name, start)

    for await (const event of events) {
      printer.print(event)
      if (printer.congested) await printer.drained()
    }
  })
}

import { plural, shorten } from '../client/format.js'
import type { MessageDeadLetter } from '../client/index.js'
import { runCommand } from './remote/command.js'
import { countFlag } from './remote/flags.js'
import { type Column, formatTable } from './remote/table.js'
import { jsonLine, notify } from './remote/terminal.js'
import { UsageError } from './usage.js'

const COMMAND = {
  synopsis: 'dead-letters NAME',
  summary: 'Lists the messages that a process with ack gave up on, oldest first.',
  options: { retry: { type: 'boolean' }, id: { type: 'string', multiple: true }, clear: { type: 'boolean' } },
  optionHelp: [
    '--retry           send them again, as new messages',
    '--id N            with --retry, only this one; may be repeated',
    '--clear           forget them all',
  ],
  examples: ['linegate dead-letters main', 'linegate dead-letters main --retry --id 3'],
} as const

const SHOWN_CHARACTERS = 200

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags, name }) => {
    if (flags.retry && flags.clear) throw new UsageError('Give --retry or --clear, not both.')
    if (flags.id && !flags.retry) throw new UsageError('--id needs --retry.')
    const print = (result: object, text: string): void =>
      void process.stdout.write(flags.json ? jsonLine(result) : text)

    if (flags.retry) {
      const ids = flags.id?.flatMap((id) => countFlag('--id', id) ?? [])
      const result = await client.retryDeadLetters(name, ids)
      return print(result, `Sent ${plural(result.accepted, 'dead letter')} again.\n`)
    }
    if (flags.clear) {
      const result = await client.clearDeadLetters(name)
      return print(result, `Forgot ${plural(result.cleared, 'dead letter')}.\n`)
    }
    const deadLetters = await client.processDeadLetters(name)
    if (deadLetters.length === 0 && !flags.json) return notify(`${name} has no dead letters.`)
    print({ deadLetters }, formatTable(columnsFor(deadLetters), deadLetters))
  })
}

function columnsFor(letters: MessageDeadLetter[]): Column<MessageDeadLetter>[] {
  const keys: Column<MessageDeadLetter> = { title: 'KEY', value: ({ key }) => key ?? '-' }
  return [
    { title: 'ID', value: ({ id }) => id },
    { title: 'TIME', value: ({ time }) => time },
    { title: 'REASON', value: ({ reason }) => reason },
    { title: 'ATTEMPTS', value: ({ attempts }) => attempts },
    ...(letters.some(({ key }) => key) ? [keys] : []),
    { title: 'TEXT', value: ({ text }) => shorten(text, SHOWN_CHARACTERS) },
  ]
}

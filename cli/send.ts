import { formatBytes, plural } from '../client/format.js'
import { BatchSender } from './remote/batch-sender.js'
import { lineBatches } from './remote/batches.js'
import { Failure, runCommand } from './remote/command.js'
import { durationFlag } from './remote/flags.js'
import { Progress } from './remote/progress.js'
import { jsonLine, notify } from './remote/terminal.js'

const COMMAND = {
  synopsis: 'send NAME [TEXT]',
  summary:
    'Sends TEXT, or all of standard input, one message a line. It succeeds once the child has read them all,\n' +
    'or with ack, has answered them all.',
  options: {
    timeout: { type: 'string' },
    close: { type: 'boolean' },
    key: { type: 'string' },
    'retry-for': { type: 'string' },
  },
  optionHelp: [
    '--timeout TIME    fail if the child takes longer over one batch, such as 10s (no limit)',
    "--close           then end the child's input",
    '--key KEY         among replicas, have these handled in order, with all else that has this key',
    '--retry-for TIME  how long to try again after a lost connection, which repeats nothing (10s)',
  ],
  examples: ["linegate send calc '1+1'", 'seq 1000000 | linegate send main', 'linegate send sort --close < names.txt'],
} as const

const RETRY_MS = 10_000

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags, name, text }) => {
    const timeout = durationFlag('--timeout', flags.timeout)
    const retryFor = durationFlag('--retry-for', flags['retry-for']) ?? RETRY_MS
    const sender = await BatchSender.to(client, name, {
      timeout,
      key: flags.key,
      retryFor,
      onWait: (reason) => progress.wait(reason),
    })
    if (flags.close && sender.isReplicated) {
      throw new Failure(`--close needs one child, and ${name} has replicas. Nothing was sent.`)
    }
    const { delivered } = sender
    const summary = (): string =>
      `Delivered ${plural(delivered.messages, 'message')} (${formatBytes(delivered.bytes)}).`
    // A redraw would wipe input that is being typed on the same terminal.
    const progress = new Progress(summary, {
      redraw: process.stderr.isTTY && (text !== undefined || !process.stdin.isTTY),
    })

    try {
      for await (const batch of batchesOf(text, sender.carriesBytes)) {
        await sender.deliver(batch)
        progress.advance()
      }
    } catch (error) {
      progress.end()
      if (delivered.messages > 0) notify(`${summary()} The rest of the input is not confirmed.`)
      throw error
    }
    progress.end()
    if (flags.close) await client.closeInput(name)
    if (flags.json) process.stdout.write(jsonLine({ delivered: delivered.messages, bytes: delivered.bytes }))
    else if (process.stderr.isTTY) notify(summary())
  })
}

function batchesOf(text: string | undefined, asBytes: boolean): Iterable<Buffer> | AsyncIterable<Buffer> {
  if (text !== undefined) return [Buffer.from(text)]
  return asBytes ? process.stdin : lineBatches(process.stdin)
}

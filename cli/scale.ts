import { plural } from '../client/format.js'
import { runCommand } from './remote/command.js'
import { countFlag } from './remote/flags.js'
import { jsonLine, plain } from './remote/terminal.js'

const COMMAND = {
  synopsis: 'scale NAME N',
  summary: 'Sets the number of replicas. One that leaves first finishes what it holds.',
  options: {},
  examples: ['linegate scale main 4'],
}

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags, name, text }) => {
    const status = await client.scale(name, countFlag('N', text) ?? 0)
    const summary = `${name}: ${plural(status.replicas?.length ?? 0, 'replica')}, ${status.instances} running`
    process.stdout.write(flags.json ? jsonLine(status) : `${plain(summary)}\n`)
  })
}

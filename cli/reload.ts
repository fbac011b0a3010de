import { runCommand } from './remote/command.js'
import { jsonLine, notify, plain } from './remote/terminal.js'

const COMMAND = {
  synopsis: 'reload',
  summary: 'Has the gateway read its configuration again. Only added, removed and changed processes are touched.',
  options: {},
  examples: ['linegate check && linegate reload'],
}

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags }) => {
    const result = await client.reload()
    const changes = (['added', 'removed', 'changed'] as const)
      .filter((kind) => result[kind].length > 0)
      .map((kind) => `${kind}: ${plain(result[kind].join(', '))}\n`)
    process.stdout.write(flags.json ? jsonLine(result) : changes.join('') || 'no process changed\n')
    for (const warning of result.warnings ?? []) notify(`warning: ${warning}`)
    if (result.restartRequired.length > 0) {
      notify(`Restart the gateway to apply ${result.restartRequired.join(', ')}.`)
    }
  })
}

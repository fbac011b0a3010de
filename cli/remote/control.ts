import { describeEnd } from '../../client/format.js'
import { Failure, runCommand } from './command.js'
import { jsonLine, plain } from './terminal.js'

/** `start`, `stop` and `restart` differ only in their verb. */
export function runControl(verb: 'start' | 'stop' | 'restart', summary: string, args: string[]): Promise<number> {
  const examples = [`linegate ${verb} main`, `linegate ${verb} main --json | jq .state`]
  return runCommand(
    { synopsis: `${verb} NAME`, summary, options: {}, examples },
    args,
    async ({ client, flags, name }) => {
      const status = await client[verb](name)
      const { state, pid, lastExit } = status
      if (flags.json) process.stdout.write(jsonLine(status))
      if (verb !== 'stop' && (state === 'failed' || state === 'backoff')) {
        throw new Failure(`${name} did not ${verb}: ${lastExit ? describeEnd(lastExit) : state}`)
      }
      if (!flags.json) process.stdout.write(`${plain(`${name}: ${state}${pid === null ? '' : `, pid ${pid}`}`)}\n`)
    },
  )
}

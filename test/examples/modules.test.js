// RUNS=200 repeats the application that many times.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import t from 'tap'
import { parse } from 'yaml'
import { ROOT, serve } from '../support/gateway.js'
import { needs } from '../support/system.js'

const cwd = join(ROOT, 'examples/modules')
const { processes } = parse(readFileSync(join(cwd, 'linegate.yaml'), 'utf8'))
const runs = Number(process.env.RUNS ?? 8)
const delays = fc.array(fc.nat(400), { minLength: 3, maxLength: 3 })

t.setTimeout(Math.max(240, runs * 10) * 1000)

t.test(
  'the modules find each other and shut down by message, whatever their start delays',
  needs('python3'),
  async (t) => {
    for (const milliseconds of fc.sample(delays, { seed: 147, numRuns: runs })) {
      const delayed = Object.entries(processes).map(([name, config], index) => {
        const command = ['sh', '-c', `sleep ${milliseconds[index] / 1000}; exec "$@"`, 'sh', ...config.command]
        return [name, { ...config, cwd, command }]
      })
      // On a busy machine, Python may take longer to start than the default hold.
      const gateway = await serve(t, { routing: { hold: '1m' }, processes: Object.fromEntries(delayed) })
      const code = await gateway.exited
      const messages = gateway.log.items.map((line) => JSON.parse(line))
      const outcome = {
        code,
        said: messages.filter(({ stream }) => stream === 'stderr').map(({ msg }) => msg),
        trouble: messages.filter(({ level }) => level !== 'info').map(({ msg }) => msg),
        ends: messages.filter(({ state }) => state === 'stopped').map(({ msg }) => msg),
      }
      const ends = Array(3).fill('stopped: exit code 0')
      t.strictSame(
        outcome,
        { code: 0, said: ['147 squares add up to 1069670'], trouble: [], ends },
        `delays ${milliseconds}`,
      )
    }
  },
)

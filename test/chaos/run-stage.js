// The process of one stage of the soak. An audit blocks for seconds, and would hold up another stage's clients.
import { STAGES } from './stages.js'

const { name, size, options } = JSON.parse(process.argv[2])
const teardowns = []
const tearDown = async () => {
  while (teardowns.length > 0) await teardowns.pop()()
}
let isAborting = false
function abort(reason) {
  // Without the soak's own process, printing fails too.
  if (isAborting) return
  isAborting = true
  console.error(reason ?? 'the soak was stopped')
  tearDown().finally(() => process.kill(-process.pid, 'SIGKILL'))
}
for (const event of ['uncaughtException', 'SIGTERM', 'disconnect']) process.on(event, abort)

const result = await STAGES[name].run({ teardown: (step) => teardowns.push(step) }, size, options)
await tearDown()
process.send(result, () => process.exit(0))

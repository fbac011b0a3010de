// A child's CPU time and memory in the metrics.
import t from 'tap'
import { serve } from '../support/gateway.js'
import { nodeScript } from '../support/runs.js'

const MiB = 2 ** 20
const HUNGRY = `
  globalThis.kept = Buffer.alloc(100 * 2 ** 20, 1)
  while (process.cpuUsage().user < 300_000) for (let n = 0; n < 1e6; n++);
  console.log('fed')
  require('fs').readSync(0, Buffer.alloc(1))
`
const FROM_A_THREAD = `
  const source = "require('child_process').spawnSync(process.execPath, ['-e', process.env.HUNGRY], { stdio: 'inherit' })"
  new (require('worker_threads').Worker)(source, { eval: true })
`

const gateway = await serve(t, {
  processes: {
    watched: { command: nodeScript(HUNGRY) },
    descendant: { command: nodeScript(FROM_A_THREAD), env: { HUNGRY } },
    pool: { command: nodeScript(HUNGRY), mode: 'per-connection' },
    idle: { command: ['cat'] },
    unwatched: { command: nodeScript(HUNGRY.replace(/require.*/, '')) },
  },
})
const cpuOf = (process) => gateway.metric('linegate_process_cpu_seconds_total', { process })
const memoryOf = (process) => gateway.metric('linegate_process_resident_bytes', { process })

t.test('a run that ends between two scrapes counts', async (t) => {
  await gateway.untilState('exited', 'unwatched')
  t.ok((await cpuOf('unwatched')) >= 0.25)
})

t.test('a child counts with its descendants, whichever thread started them', async (t) => {
  for (const name of ['watched', 'descendant']) {
    await gateway.lines(1, name)
    t.ok((await cpuOf(name)) >= 0.25, name)
    t.ok((await memoryOf(name)) > 100 * MiB)
  }
  const idle = await memoryOf('idle')
  t.ok(idle > 0 && idle < 20 * MiB)
})

t.test('CPU time outlasts the run, and memory does not', async (t) => {
  const before = await cpuOf('watched')
  await gateway.post('watched/stop')
  const after = await cpuOf('watched')
  t.ok(after >= before && after < before * 2, `${before} s, then ${after} s`)
  t.equal(await memoryOf('watched'), 0)
})

t.test('per-connection children are summed', async (t) => {
  await Promise.all([1, 2].map(async () => (await gateway.socket('pool/stream')).first(1)))
  t.ok((await memoryOf('pool')) > 200 * MiB)
  t.ok((await cpuOf('pool')) >= 0.5)
})

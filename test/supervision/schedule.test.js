import { appendFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { BROWSER, openPage } from '../support/browser.js'
import { command } from '../support/commands.js'
import { serve, tempFolder } from '../support/gateway.js'
import { eventsOfRuns, gate, openGate, statesOf } from '../support/runs.js'

const EVERY_SECOND = '* * * * * *'
const processes = {
  long: { command: gate('finish'), schedule: EVERY_SECOND },
  failing: { command: ['false'], schedule: EVERY_SECOND },
  retried: { command: ['false'], schedule: EVERY_SECOND, restart: 'on-failure', backoff: { min: '1h', max: '1h' } },
  pool: { command: `[ $LINEGATE_REPLICA = 0 ] || ${gate('drain')}`, schedule: EVERY_SECOND, replicas: 2 },
  rare: { command: ['echo', 'ran'], schedule: { cron: '0 0 29 2 *', timezone: 'UTC' } },
  atBoot: { command: ['true'], schedule: '0 0 29 2 *', start: 'boot' },
  cut: { command: ['cat'], schedule: '0 0 29 2 *', maxRuntime: '10ms' },
}
const gateway = await serve(t, { processes })

t.test('runs never overlap, and each skipped one is logged and counted', async (t) => {
  t.match(await gateway.until(({ skippedRuns }) => skippedRuns >= 2, 'long'), { run: 1, state: 'running' })
  await gateway.log.find((line) => line.includes('"long"') && line.includes('skipped a scheduled run: the run before'))
  t.ok((await gateway.metric('linegate_process_skipped_runs_total', { process: 'long' })) >= 2)
  openGate(gateway, 'finish')
  const states = statesOf(await eventsOfRuns(gateway, 'long', 2)).slice(0, 6)
  t.same(states, ['starting', 'running', 'exited', 'starting', 'running', 'exited'])
})

t.test('replicas start together, once the last of them is done', async (t) => {
  const { run, replicas } = await gateway.until(({ skippedRuns, instances }) => skippedRuns && instances === 1, 'pool')
  t.match([run, replicas], [2, [{ state: 'exited' }, { state: 'running' }]])
  openGate(gateway, 'drain')
  t.equal((await gateway.until(({ run }) => run > 2, 'pool')).run % 2, 0)
})

t.test('a failed run waits for the next time, unless restart says otherwise', async (t) => {
  t.notOk(statesOf(await eventsOfRuns(gateway, 'failing', 2)).includes('backoff'))
  const isWaiting = ({ state, skippedRuns }) => state === 'backoff' && skippedRuns > 0
  t.equal((await gateway.until(isWaiting, 'retried')).run, 1)
})

t.test('it starts at no other time, except on request or with start: boot', async (t) => {
  const { nextRun, ...status } = await gateway.status('rare')
  t.match(status, { state: 'stopped', run: 0, skippedRuns: 0 })
  t.match(nextRun, /-02-29T00:00:00.000Z$/)
  t.equal((await gateway.post('rare/messages', 'hello')).status, 409)
  await gateway.post('rare/start')
  t.same(await gateway.lines(1, 'rare'), ['ran'])
  t.equal((await gateway.post('rare/stop')).json.nextRun, nextRun)
  t.equal((await gateway.untilState('exited', 'atBoot')).run, 1)
})

t.test('ps shows the next run and the cause', async (t) => {
  await gateway.post('cut/start')
  await gateway.untilState('failed', 'cut')
  const { stdout } = await command(gateway, ['ps'])
  t.match(stdout, /NEXT RUN +SKIPPED +LAST EXIT/)
  t.match(stdout, /^cut .* in \d+[dhm] \d+[hms] +0 +runtime: ran for over 10ms/m)
})

t.test('and so does the console', BROWSER, async (t) => {
  const page = await openPage(t, gateway.url)
  await page.locator('#process-list a', { hasText: /^cut/ }).click()
  await page.see('#facts', /last exitruntime: ran for over 10ms.*next run.*, in \d/)
  await page.see('#process-list', 'next run in ')
})

t.test('a reload adds, changes and removes schedules', async (t) => {
  const rare = { ...processes.rare, schedule: EVERY_SECOND }
  const failing = { command: ['false'], start: 'manual', restart: 'never' }
  gateway.writeConfig({ processes: { rare, failing, added: rare } })
  await gateway.post('/v1/reload')
  const { run, nextRun } = await gateway.status('failing')
  t.equal(nextRun, undefined)
  await Promise.all([gateway.lines(3, 'rare'), gateway.lines(2, 'added')])
  t.equal((await gateway.status('failing')).run, run)
  t.equal(await gateway.stop(), 0)
})

t.test('by a clock that the test sets', async (t) => {
  const folder = tempFolder(t)
  const [clock, preload] = ['clock', 'clock.cjs'].map((name) => join(folder, name))
  const setClock = (time) => {
    writeFileSync(`${clock}.new`, time)
    renameSync(`${clock}.new`, clock)
  }
  // It stands still between settings, and no timer waits long for the next.
  writeFileSync(preload, `Date.now = () => Date.parse(require('fs').readFileSync(${JSON.stringify(clock)}, 'utf8'))\n`)
  appendFileSync(preload, 'const set = setTimeout\nsetTimeout = (f, ms, ...a) => set(f, ms === 10000 ? 20 : ms, ...a)')
  setClock('2031-03-29T12:00:00Z')
  const inBerlin = (cron) => ({ command: ['true'], schedule: { cron, timezone: 'Europe/Berlin' } })
  const processes = {
    spring: inBerlin('30 2 30,31 3 *'),
    autumn: inBerlin('30 2,14 26 10 *'),
    hourly: inBerlin('30 * 26 10 *'),
    local: { command: ['true'], schedule: '0 9 1 12 *' },
  }
  const gateway = await serve(t, { processes }, { nodeArgs: ['--require', preload], env: { TZ: 'Asia/Tokyo' } })
  const at = async (time, name) => {
    setClock(time)
    const isDone = ({ nextRun, instances }) => Date.parse(nextRun) > Date.parse(time) && instances === 0
    const { run, skippedRuns, nextRun } = await gateway.until(isDone, name)
    return [run, skippedRuns, nextRun.slice(0, 16)]
  }

  t.same(await at('2031-03-29T12:00:00Z', 'local'), [0, 0, '2031-12-01T00:00'], "the gateway's zone is the default")
  t.same(await at('2031-03-29T12:00:00Z', 'spring'), [0, 0, '2031-03-30T01:00'], '02:30 does not exist, so it is 03:00')
  t.same(await at('2031-03-30T01:00:00Z', 'spring'), [1, 0, '2031-03-31T00:30'])
  t.same(await at('2031-03-30T01:30:00Z', 'spring'), [1, 0, '2031-03-31T00:30'])

  t.same(await at('2031-10-26T00:30:00Z', 'autumn'), [1, 0, '2031-10-26T13:30'], 'the first 02:30 runs')
  t.same(await at('2031-10-26T00:30:00Z', 'hourly'), [1, 2, '2031-10-26T01:30'], 'one run stands for missed ones')
  t.same(await at('2031-10-26T01:30:00Z', 'hourly'), [2, 2, '2031-10-26T02:30'], 'an hourly job runs in both hours')
  t.same(await at('2031-10-26T01:30:00Z', 'autumn'), [1, 0, '2031-10-26T13:30'], 'the second 02:30 does not')
  t.same(await at('2031-10-26T00:29:59Z', 'autumn'), [1, 0, '2031-10-26T13:30'], 'nor does a clock that is set back')
})

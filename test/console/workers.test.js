import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { diagnose } from '../../dist/web/console/path/diagnosis.js'
import { Timeline } from '../../dist/web/console/timeline.js'
import { BROWSER, openPage } from '../support/browser.js'
import { pickyWorker } from '../support/commands.js'
import { serve, tempFolder } from '../support/gateway.js'
import { needsNats, startGateway, startNats } from '../support/nats.js'
import { workersIn } from '../support/pools.js'

const cure = join(tempFolder(t), 'cure')
const busy = 'read -r _; sleep 600'
const crashing = { command: 'read -r _; read -r _; exit 3', restart: 'never' }
const gateway = await serve(t, {
  processes: {
    pool: { ...pickyWorker(cure), replicas: 3 },
    acked: { command: busy, ack: true, replicas: 2 },
    paced: { command: busy, replicas: 2 },
    deaf: { command: ['sleep', '600'], ack: true },
    crashing,
    remedied: { ...crashing, stdin: { pace: true } },
  },
})

t.test('a backlog behind busy workers is no jam, until nothing has moved for long', async (t) => {
  const after = (status, time) => {
    const timeline = new Timeline({ time: 0, status })
    timeline.add({ time, status })
    return diagnose(timeline)
  }
  for (const name of ['acked', 'paced', 'deaf']) await gateway.post(`${name}/messages`, 'job\n'.repeat(10))
  const acked = await gateway.until(({ unanswered }) => unanswered === 2, 'acked')
  t.match(after(acked, 5000), { tone: 'good', detail: '2 unanswered, and 8 messages waiting for a turn.' })
  t.match(after(acked, 12_000), { flag: 'stalled', title: 'No answer has come for 12s.' })
  const paced = await gateway.until(({ ledger }) => ledger.stdin.delivered === 2, 'paced')
  t.match(after(paced, 5000), { tone: 'good', title: 'At work.' })
  t.match(after(paced, 12_000), { flag: 'stalled', title: /No replica has taken/ })
  t.match(after(await gateway.status('deaf'), 12_000), { flag: 'jammed' })
})

t.test('replicas and dead letters are shown, scaled, retried and cleared', BROWSER, async (t) => {
  await gateway.post('pool/messages?key=order-7', `good\n<b>bad</b>\nbad ${'x'.repeat(1000)}\nbad 3`)
  const page = await openPage(t, gateway.url)
  await page.see('#diagnosis', '3 dead letters kept')
  await page.see('#letters', 'bad 3')
  await page.see('#facts', /unanswered0redelivered3dead letters3/)
  await page.see('a[href="#/pool"]', '3 replicas · 3 dead letters')
  for (const { pid } of (await gateway.until(({ instances }) => instances === 3, 'pool')).replicas) {
    await page.see('#replicas', `pid ${pid}`)
  }
  await page.setViewportSize({ width: 320, height: 640 })
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320, 'it fits a phone')

  writeFileSync(cure, '')
  await page.locator('#letters li', { hasText: '<b>bad</b>' }).getByRole('button').click()
  await page.see('#output', '<b>bad</b>')
  t.equal((await gateway.status('pool')).deadLetters, 2)
  await page.push('Retry all')
  await page.see('#output', 'bad 3')
  await page.locator('#given-up').waitFor({ state: 'hidden' })

  await page.getByLabel('Number of replicas').fill('999')
  await page.push('Scale')
  await page.see('#control-error', '0 to 256 replicas')
  await page.getByLabel('Number of replicas').fill('4')
  await page.push('Scale')
  await page.see('#replicas', '#3')

  await gateway.post('pool/scale', { replicas: 0 })
  await gateway.post('pool/messages', 'left over')
  await gateway.post('pool/stop')
  await page.see('#letters', 'pending when the process ended')
  page.once('dialog', (dialog) => dialog.accept())
  await page.push('Clear')
  await page.locator('#given-up').waitFor({ state: 'hidden' })
})

t.test('lost read-ahead is hinted at once, unless a remedy is on', BROWSER, async (t) => {
  for (const name of ['crashing', 'remedied']) {
    await gateway.post(`${name}/messages`, 'a\nb')
    await gateway.untilState('failed', name)
  }
  const page = await openPage(t, `${gateway.url}/console/#/crashing`)
  await page.see('#read-ahead', /read 2 messages and printed 0 lines.*"stdin\.pace".*"ack"/)
  await page.push('Dismiss')
  for (const name of ['remedied', 'crashing']) {
    await page.locator(`a[href="#/${name}"]`).click()
    await page.see('h1', name)
    t.notOk(await page.locator('#read-ahead').isVisible(), name)
  }
})

t.test("a pool's replicas and lines name their gateway", needsNats('chromium'), async (t) => {
  const [nats, workers] = [await startNats(t), workersIn(t)]
  const [near] = await Promise.all([
    startGateway(t, nats, 'near'),
    startGateway(t, nats, 'far', { jobs: workers.on('far', { replicas: 2 }) }),
  ])
  const page = await openPage(t, `${near.url}/console/#/jobs`)
  await page.see('#replicas', /far #0.*far #1/)
  await page.see('#facts', /gatewaysfar.*storagedurable/)
  await page.see('#usage', /MiB2 children/)
  await near.post('jobs/messages', 'hello')
  await page.locator('.row .tag[data-label^="far #"]').waitFor()
  t.same(await page.lines(), ['far hello'])
})

import t from 'tap'
import { formatRate, Timeline } from '../../dist/web/console/timeline.js'
import { continues, figuresOf } from '../../dist/web/console/usage/figures.js'
import { BROWSER, openPage } from '../support/browser.js'
import { serve } from '../support/gateway.js'
import { eventually } from '../support/wait.js'

const durations = (counts, sum) => ({ bounds: [0.005, 0.1], counts, sum })
const reading = (seconds, cpuSeconds, replies) => ({
  time: new Date(seconds * 1000).toISOString(),
  cpuSeconds,
  residentBytes: 3 * 2 ** 20,
  replies,
  deliveries: durations([0, 0, 2], 5),
})

t.test('CPU and reply time are those of late, and not of all time', async (t) => {
  const shown = (readings, ack) =>
    figuresOf(readings, { ack, instances: 1 }).map(({ value, note }) => `${value} ${note}`)
  const [before, after] = [reading(0, 100, durations([0, 0, 50], 50)), reading(4, 102, durations([19, 1, 50], 50.08))]
  t.same(shown([before, after]), ['50% of one core', '3 MiB resident', '4 ms 95% within 5 ms'])
  t.same(shown([before]), ['– of one core', '3 MiB resident', '1 s 5% over 100 ms'])
  t.match(shown([before], true)[2], /^2.5 s/, 'with ack, every answer counts')
  t.equal(shown([{ ...before, cpuSeconds: null }])[0], '– not measured')
  t.same(
    [after, before, { ...after, nodes: ['new'] }].map((next) => continues(after, next)),
    [true, false, false],
  )
})

t.test('a rate is over the readings that there are, and never negative', async (t) => {
  const status = (n) => ({ n, run: 1, ledger: { stdin: { sent: 0 } }, read: { stdout: { bytes: 0 } } })
  const timeline = new Timeline({ time: 0, status: status(0) })
  const rateAt = (time, n) => {
    timeline.add({ time, status: status(n) })
    return formatRate(timeline.rate((then) => then.n, 5000))
  }
  t.same([rateAt(2000, 1), rateAt(7000, 175_001), rateAt(12_000, 9)], ['0.5/s', '35K/s', '0/s'])
})

t.test('a page has the command, usage and scales, and a long list can be searched', BROWSER, async (t) => {
  const idle = Array.from({ length: 10 }, (_, n) => [`${'long-'.repeat(12)}${n}`, { command: 'cat', start: 'demand' }])
  const main = { command: ['sh', '-c', 'cat # <b>'] }
  const processes = { main, broken: { command: 'exit 3', restart: 'never' }, ...Object.fromEntries(idle) }
  const gateway = await serve(t, { processes, routing: { hold: '1ms' } })
  await gateway.post('/v1/addresses/nobody/messages', { type: 'hello' })
  await gateway.post('main/requests', 'hello')
  await eventually(async () => (await gateway.get('/v1/dead-letters')).text.includes('nobody'))
  const page = await openPage(t, gateway.url)
  await page.see('#command', "sh -c 'cat # <b>'")
  await page.see('#usage', /CPU[\d.]+%.*Memory[\d.]+ [KM]iB.*Reply time[\d.]+ m?s/)
  await page.see('#routing-link', '1 dead letter')

  const sendAndLook = async () => {
    await gateway.post('main/messages', 'x\n'.repeat(100))
    return page.locator('a[href="#/main"], figure:first-child .plot').allTextContents()
  }
  const scale = /^[125](0+|0*K)\/s0\d+ s agonow$/
  await eventually(sendAndLook, ([entry, plot]) => /in [1-9].*out [1-9]/.test(entry) && scale.test(plot))
  const isCut = (labels) =>
    labels.filter((label) => label.scrollWidth > label.clientWidth).map((label) => label.textContent)
  t.same(await page.locator('.entry > *').evaluateAll(isCut), [], 'no label is cut off')

  await gateway.until(({ ledger, read }) => read.stdout.lines === ledger.stdin.sent)
  await page.see('#process-count', '1 of 12 in trouble')
  await page.getByLabel('Find a process').fill('trouble')
  t.same(await page.locator('#process-list a:visible b').allTextContents(), ['broken'])
})

import t from 'tap'
import { BROWSER, openPage } from '../support/browser.js'
import { SLEEPING_CAT, wake } from '../support/commands.js'
import { serve, serveOne } from '../support/gateway.js'

const blamed = (page) =>
  page.locator('.stage[data-tone]').evaluateAll((stages) => stages.map((stage) => stage.dataset.stage))

t.test("a hung child's jam shows at the pipe, until it reads again", BROWSER, async (t) => {
  const gateway = await serveOne(t, SLEEPING_CAT)
  await gateway.post('main/messages', 'job\n'.repeat(147))
  const page = await openPage(t, gateway.url)
  await page.see('#diagnosis', 'Jam: the child is not reading. 147 messages (588 B) stuck in the pipe.')
  await page.see('#process-list', 'jammed')
  t.same(await blamed(page), ['pipe'])
  t.same(await page.locator('#ledger tr:first-child td').allTextContents(), ['147', '0', '147', '0'])

  await page.setViewportSize({ width: 320, height: 640 })
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320, 'it fits a phone')
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor)
  const light = await background()
  await page.emulateMedia({ colorScheme: 'dark' })
  t.not(await background(), light)

  await wake(gateway)
  await page.see('#diagnosis', 'Clear.')
  t.same(await blamed(page), [])
})

t.test('callers who wait for a turn are shown', BROWSER, async (t) => {
  const gateway = await serveOne(t, SLEEPING_CAT)
  const page = await openPage(t, gateway.url)
  const replies = ['a', 'b', 'c'].map((body) => gateway.post('main/requests?timeout=5m', body))
  await page.see('#diagnosis', 'Callers are waiting for the child.')
  await page.see('#facts', 'waiting')
  await wake(gateway)
  t.same(await Promise.all(replies.map(async (reply) => (await reply).text)), ['a\n', 'b\n', 'c\n'])
})

t.test('each other place where a message can stop is named', BROWSER, async (t) => {
  const cases = {
    full: [{ command: ['sleep', '600'] }, 'in the queue and the pipe', ['queue', 'pipe']],
    block: [{ command: ['cat'], stdin: { flush: 'block' } }, 'The writer is holding', ['writer']],
    mute: [{ command: 'cat > /dev/null' }, 'If you expect output, it may be buffering', []],
    prompt: [{ command: "printf 'Name? '; cat > /dev/null" }, 'partialAfter', ['line buffer']],
    slow: [{ command: 'read -r _; yes', stdout: { stallTimeout: '10m' } }, 'A slow reader', ['subscribers']],
    dead: [{ command: 'read -r _; exit 3', restart: 'never' }, 'ended (code 3)', ['child']],
  }
  const processes = Object.fromEntries(Object.entries(cases).map(([name, [config]]) => [name, config]))
  const gateway = await serve(t, { processes })
  const stalled = await gateway.socket('slow/stream')
  stalled.ws.pause()
  t.teardown(() => stalled.ws.terminate())
  for (const name of Object.keys(cases)) await gateway.post(`${name}/messages`, 'x'.repeat(name === 'full' ? 2e6 : 1))

  const page = await openPage(t, gateway.url)
  for (const [name, [, words, stages]] of Object.entries(cases)) {
    await page.locator(`a[href="#/${name}"]`).click()
    await page.see('h1', name)
    await page.see('#diagnosis', words)
    t.same(await blamed(page), stages, name)
  }

  const mute = page.locator('a[href="#/mute"]')
  t.equal(await mute.locator('.pill').textContent(), 'running', 'to consume is no fault')
  t.equal((await gateway.post('mute/requests?timeout=100ms', 'x')).status, 504)
  await mute.click()
  await page.see('#diagnosis', 'reads requests but does not reply')
  t.same(await blamed(page), ['child'])
})

import t from 'tap'
import { BROWSER, openPage } from '../support/browser.js'
import { serve, serveOne } from '../support/gateway.js'

t.test('it opens on the first process, and works by keyboard', BROWSER, async (t) => {
  const gateway = await serve(t, { processes: { first: { command: ['cat'] }, second: { command: 'echo two; cat' } } })
  const page = await openPage(t, gateway.url)
  const { keyboard } = page
  const box = page.getByLabel('Message')
  await page.see('h1', 'first')
  while (!(await box.evaluate((element) => element === document.activeElement))) await keyboard.press('Tab')
  for (const key of ['a', 'Enter', 'b', 'Enter', 'c']) await keyboard.press(key)
  await page.see('.row.stdout', 'b')
  await page.see('#fates li:last-child', 'delivered')
  t.same(await page.lines(), ['a', 'b'])

  const recalled = []
  for (const key of ['ArrowUp', 'ArrowUp', 'ArrowUp', 'ArrowDown', 'ArrowDown']) {
    await keyboard.press(key)
    recalled.push(await box.inputValue())
  }
  t.same(recalled, ['b', 'a', 'a', 'b', 'c'])

  await page.getByRole('link', { name: 'second' }).press('Enter')
  await page.see('.row.stdout', 'two')
  t.same(await page.lines(), ['two'])
  await gateway.until(({ subscribers }) => subscribers === 0, 'first')
})

t.test('a message is pending, then dropped; a later one is refused', BROWSER, async (t) => {
  const gateway = await serveOne(t, ['sleep', '600'])
  const page = await openPage(t, gateway.url)
  // More than a browser has HTTP connections to one host.
  for (let count = 0; count < 8; count++) await page.send('x')
  await page.see('[data-stage=pipe]', '8 pending')
  const fates = () => page.locator('#fates .pill').allTextContents()
  t.same(await fates(), Array(8).fill('pending'))

  await page.push('Stop')
  await page.see('#state', 'stopped')
  await page.send('late')
  await page.see('#fates li', 'refused')
  await page.see('#drops', '8 stdin (exited)')
  t.same(await fates(), [...Array(8).fill('dropped'), 'refused'])
  await page.push('Start')
  await page.see('.row.state', 'run 2')
  await page.push('Restart')
  await page.see('.row.state', 'run 3')
  await page.see('#facts', 'last exitSIGTERM')
  await page.see('#process-list', '1 restart')
})

t.test('a per-connection process gives the tab a child of its own', BROWSER, async (t) => {
  const gateway = await serveOne(t, ['sh'], { mode: 'per-connection' })
  const page = await openPage(t, gateway.url)
  await page.send('echo $$; exit')
  await page.see('.row.state', 'session ended')
  await page.push('New session')
  await page.send('echo $$; echo done')
  await page.see('.row.stdout', 'done')
  t.equal(new Set(await page.lines()).size, 3, 'two pids')
  await page.getByRole('link', { name: 'Addresses' }).click()
  await gateway.until(({ instances }) => instances === 0)
})

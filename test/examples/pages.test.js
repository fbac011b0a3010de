import t from 'tap'
import { BROWSER, openPage } from '../support/browser.js'
import { ROOT } from '../support/gateway.js'
import { blocksOf, Terminals } from '../support/manual.js'

const serveAsShown = (t, page) =>
  new Terminals(t, ROOT).serve(blocksOf(page).find(({ text }) => text.includes('--static')).text)

t.test('the EventSource page shows earlier lines, and then new ones', BROWSER, async (t) => {
  const gateway = await serveAsShown(t, 'docs/output.md')
  const [first] = await gateway.lines(1)
  // The page shows only the last lines, and a browser may take longer to start than the clock to print that many.
  const { pid } = await gateway.status()
  process.kill(pid, 'SIGSTOP')
  const page = await openPage(t, gateway.url)
  await page.see('pre', first)
  process.kill(pid, 'SIGCONT')
  const shown = (await page.textContent('pre')).trimEnd().split('\n')
  const lines = await gateway.lines(shown.length + 1)
  await page.see('pre', lines.at(-1))
  t.match(await page.textContent('pre'), /^(\d{4}-\S+Z\n){2,}$/)
})

t.test('a page imports the client from the gateway, sends and follows', BROWSER, async (t) => {
  const gateway = await serveAsShown(t, 'docs/client.md')
  const page = await openPage(t, gateway.url)
  await page.send('<b>hello</b>')
  await page.see('output', 'delivered')
  await page.see('pre', 'HELLO')
  t.equal(await page.textContent('pre'), '<B>HELLO</B>\n')
  await gateway.post('main/stop')
  await page.send('again')
  await page.see('output', 'stopped')
})

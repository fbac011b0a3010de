import Fastify from 'fastify'
import t from 'tap'
import { linegate } from '../../dist/app.js'
import { BROWSER, openPage } from '../support/browser.js'
import { serve, serveOne } from '../support/gateway.js'
import { relayTo } from '../support/relay.js'

t.test('the files are public, under a strict policy, and nothing else is served with them', async (t) => {
  const gateway = await serveOne(t, ['cat'], {}, { args: ['--token', 'secret'] })
  const { status, headers } = await gateway.get('/console/')
  t.equal(status, 200)
  t.match(headers.get('content-security-policy'), /^default-src 'none'; script-src 'self';/)
  t.notMatch(headers.get('content-security-policy'), /unsafe|\*/)
  t.equal((await gateway.get('/console')).headers.get('location'), './console/')
  t.equal((await gateway.get('/console/..%2fapp.js')).status, 404)
})

t.test('it carries on with a restarted gateway, and resends nothing', BROWSER, async (t) => {
  const [first, second] = await Promise.all([serveOne(t, 'echo before; sleep 600'), serveOne(t, 'echo after; cat')])
  const relay = await relayTo(t, first)
  const page = await openPage(t, `${relay.url}/console/`)
  await page.see('.row', 'before')
  await page.send('lost')
  await first.until(({ ledger }) => ledger.stdin.pending === 1)
  await first.kill()
  await page.see('#outage', 'Cannot reach')
  await page.see('#fates', 'unknown')

  relay.gateway = second
  await page.see('.row.gap', 'new log')
  await page.see('#connection', 'live')
  await page.send('again')
  await page.see('.row', 'again')
  t.same(await page.lines(), ['before', 'after', 'again'])
})

t.test('a hidden tab gives up its stream and catches up later; a frozen gateway is reported', BROWSER, async (t) => {
  const gateway = await serveOne(t, 'echo one; cat')
  const page = await openPage(t, gateway.url)
  const setHidden = (value) => {
    Object.defineProperty(document, 'hidden', { value, configurable: true })
    document.dispatchEvent(new Event('visibilitychange'))
  }
  await page.see('.row', 'one')
  await page.evaluate(setHidden, true)
  await gateway.until(({ subscribers }) => subscribers === 0)
  await gateway.post('main/messages', 'two')
  await page.evaluate(setHidden, false)
  await page.see('.row', 'two')
  t.same(await page.lines(), ['one', 'two'])

  gateway.child.kill('SIGSTOP')
  await page.see('#outage', 'not answering')
  gateway.child.kill('SIGCONT')
  await page.see('#connection', 'live')
})

t.test('it asks for a token until one is right, and keeps to its scopes', BROWSER, async (t) => {
  const auth = { tokens: [{ token: 'viewer', scopes: ['read'] }] }
  const gateway = await serve(t, { auth, processes: { main: { command: 'echo hello; cat' } } })
  const page = await openPage(t, gateway.url)
  const enter = async (token) => {
    await page.getByLabel('Token', { exact: true }).fill(token)
    await page.keyboard.press('Enter')
  }
  await enter('wrong')
  await page.see('#token-error', 'refused')
  await page.keyboard.press('Escape')
  await enter('viewer')
  await page.see('.row', 'hello')
  await page.reload()
  await page.see('.row', 'hello')

  await page.send('x')
  await page.see('#fates', /refused.*write/)
  await page.push('Stop')
  await page.see('#control-error', 'control')
  t.match(await page.evaluate(() => [location.href, localStorage.length]), [/console\/$/, 0])
})

t.test('it works under the prefix of an embedding app', BROWSER, async (t) => {
  const app = Fastify({ forceCloseConnections: true })
  t.teardown(() => app.close())
  await app.register(linegate, { prefix: '/tools/gate', config: { processes: { main: { command: ['cat'] } } } })
  const page = await openPage(t, `${await app.listen({ host: '127.0.0.1', port: 0 })}/tools/gate/console`)
  await page.send('hello')
  await page.see('.row', 'hello')
  t.same(await page.lines(), ['hello'])
})

import t from 'tap'
import { BROWSER, openPage } from '../support/browser.js'
import { serve } from '../support/gateway.js'
import { mcpServer, RawClient } from '../support/mcp.js'

t.test("an MCP server's page has its endpoint and its sessions, which Stop ends", BROWSER, async (t) => {
  const tools = { ...mcpServer('scripted'), start: 'demand' }
  const gateway = await serve(t, { processes: { tools, unopened: tools } })
  const page = await openPage(t, gateway.urlOf('/console/'))
  await page.see('#facts dd', gateway.urlOf('tools/mcp'))
  const [client] = await Promise.all([1, 2].map(() => new RawClient(gateway, 'tools').initialize()))
  await page.see('#facts div', /^sessions2$/)
  await page.see('#process-list', '2 sessions')
  await new RawClient(gateway, 'unopened').initialize()
  await page.see('a[href="#/unopened"]', 'serving')
  await page.push('Stop')
  await page.see('#facts div', /^sessions0$/)
  t.equal((await client.call('whoami')).status, 404)
})

// Walks every route that the gateway registers, so that a new one cannot be open by accident.
import { Validator } from '@seriousme/openapi-schema-validator'
import Fastify from 'fastify'
import t from 'tap'
import plugins from '../../dist/plugins/index.js'
import { routes as allRoutes } from '../../dist/routes/index.js'
import { loadConfigObject } from '../../dist/src/config/load.js'
import { SCOPES } from '../../dist/src/config/schema.js'
import { Gateway } from '../../dist/src/gateway/gateway.js'
import { serve } from '../support/gateway.js'
import { handshake, rawRequest } from '../support/raw-http.js'
import { openSocket } from '../support/socket.js'

/** The first that matches "METHOD URL" is the rule, stated here apart from the routes' own. */
const RULES = [
  [/\/mcp(\/sse|\/messages)?$/, 'write'],
  [/^OPTIONS |^(GET|HEAD) \/(healthz|readyz|console|console\/\*|\*)?$/, 'public'],
  [/^(GET|HEAD) \/openapi\.json$|^(GET|HEAD|DELETE) .*\/requests$/, 'token'],
  [/^(GET|HEAD) \/metrics$/, 'metrics'],
  [/^POST .*\/(start|stop|restart|signal|reload|scale)$|^DELETE .*\/dead-letters$/, 'control'],
  [/^(POST|PATCH) .*\/(messages|requests|retry|stdin(\/flush|\/close)?)$|\/socket$/, 'write'],
  [/^(GET|HEAD) \/v1\//, 'read'],
]

const app = Fastify()
const registered = []
app.addHook('onRoute', ({ method, url, config, schema }) => {
  for (const one of [method].flat()) registered.push({ method: one, url, ...config, hidden: schema?.hide })
})
await app.register(plugins, { gateway: new Gateway(loadConfigObject({}, 'config', {}), app.log), noAuth: false })
await app.register(allRoutes)
const routes = [...registered]

const auth = {
  tokens: [
    ...SCOPES.map((scope) => ({ token: `only-${scope}`, scopes: [scope] })),
    ...SCOPES.map((scope) => ({ token: `all-but-${scope}`, scopes: SCOPES.filter((other) => other !== scope) })),
    { token: 'elsewhere', processes: ['other'] },
  ],
}
const gateway = await serve(
  t,
  {
    auth,
    routing: { hold: '0ms' },
    processes: { main: { command: ['cat'] } },
  },
  { token: 'only-read' },
)
// The routes at /mcp are there only beside an MCP server.
const mcpServer = { command: ['cat'], protocol: 'mcp', start: 'manual' }
const mcpGateway = await serve(t, { auth, processes: { main: mcpServer } })
const bearer = (token) => (token ? { authorization: `Bearer ${token}` } : {})
const pathOf = (url, name) => url.replace(/:\w+/, name).replace('*', '')

t.test('a route without a rule cannot be registered', async (t) => {
  t.throws(() => app.get('/forgotten', () => 'open'), /has no access rule/)
})

t.test('every route enforces its rule', async (t) => {
  t.ok(routes.length > 30)
  for (const { method, url, access } of routes) {
    const route = `${method} ${url}`
    const rule = RULES.find(([pattern]) => pattern.test(route))?.[1]
    t.equal(access, rule, `${route} is for ${rule}`)
    const origin = (url.startsWith('/mcp') ? mcpGateway : gateway).url
    // A name that does not exist gets past the guard, and changes nothing.
    const verdict = async (token, name = 'absent') => {
      const { status } = await rawRequest(origin, pathOf(url, name), { method, headers: bearer(token) })
      return status === 401 || status === 403 ? status : 'let in'
    }
    const expected = rule === 'public' ? ['let in', 'let in'] : [401, 401]
    const found = [await verdict(), await verdict('only-rea')]
    if (SCOPES.includes(rule)) {
      expected.push(403, 'let in')
      found.push(await verdict(`all-but-${rule}`), await verdict(`only-${rule}`))
    }
    t.same(found, expected, route)
    if (url.includes(':name')) t.equal(await verdict('elsewhere', 'main'), 403, `${route} beyond a token's processes`)
  }
})

t.test('every WebSocket needs a token, and no other route upgrades', async (t) => {
  for (const { url, socketAccess } of routes.filter(({ method }) => method === 'GET')) {
    const open = (token) => handshake(openSocket(gateway.urlOf(pathOf(url, 'main')), { headers: bearer(token) }))
    const scope = url.endsWith('/socket') ? 'write' : 'read'
    const found = [await open(), await open(`all-but-${scope}`), await open('elsewhere'), await open(`only-${scope}`)]
    t.same(found, socketAccess || url.startsWith('/mcp') ? [401, 403, 403, 101] : [400, 400, 400, 400], url)
  }
})

t.test('/openapi.json is valid, and has every route with its scope', async (t) => {
  const { json } = await gateway.get('/openapi.json')
  t.same(await new Validator().validate(structuredClone(json)), { valid: true })
  for (const { method, url, access } of routes.filter(({ method, hidden }) => method !== 'HEAD' && !hidden)) {
    const operation = json.paths[url.replace(/:(\w+)/, '{$1}')]?.[method.toLowerCase()]
    const security = access === 'public' ? [] : [{ token: access === 'token' ? [] : [access] }]
    t.same([typeof operation?.summary, operation?.security], ['string', security], `${method} ${url}`)
  }
  const { requestBody } = json.paths['/v1/processes/{name}/messages'].post
  t.same(Object.keys(requestBody.content), ['text/plain', 'application/json', 'application/x-ndjson'])

  const { schema } = json.paths['/v1/processes/{name}'].get.responses[200].content['application/json']
  const fields = Object.keys(await gateway.status())
  t.same(
    fields.filter((field) => !schema.properties[field]),
    [],
    'a status has no field that it leaves out',
  )
  t.same(
    schema.required.filter((field) => !fields.includes(field)),
    [],
  )
})

// A server of both eras that starts quickly, and whose methods do what a test needs.
// Its argument makes it an older one, which on a request before `initialize` either "exits" or is "silent".
// With "busy" it knows both, and works for two seconds on the probe.
import { createInterface } from 'node:readline'

const kind = process.argv[2]
const SUBSCRIPTION = 'io.modelcontextprotocol/subscriptionId'
const send = (message) => console.log(JSON.stringify({ jsonrpc: '2.0', ...message }))
const heard = []
const held = new Map()
let era
let regionHeader = 'Region'

const tool = (name, properties) => ({ name, inputSchema: { type: 'object', properties } })
const mirrored = (type, name) => ({ type, 'x-mcp-header': name })

/** One that returns nothing is not answered. */
const METHODS = {
  initialize: ({ protocolVersion }) => ({
    protocolVersion,
    capabilities: {},
    serverInfo: { name: 'scripted', version: '1' },
    pid: process.pid,
  }),
  'server/discover': () => ({ supportedVersions: ['2026-07-28'], capabilities: { tools: {} } }),
  'tools/list': ({ cursor }) => {
    if (!cursor) return { tools: [tool('plain', {})], nextCursor: 'more' }
    const options = { properties: { rows: mirrored('integer', 'Rows'), dry: mirrored('boolean', 'Dry') } }
    return { tools: [tool('query', { region: mirrored('string', regionHeader), options })] }
  },
  'tools/call': () => ({ content: [] }),
  'resources/subscribe': () => ({}),
  'resources/unsubscribe': () => ({}),
  'subscriptions/listen': (_params, id) => {
    send({ method: 'notifications/subscriptions/acknowledged', params: { _meta: { [SUBSCRIPTION]: id } } })
  },
  renameHeader: ({ name }) => {
    regionHeader = name
    return {}
  },
  whoami: () => ({ pid: process.pid, heard }),
  verbatim: (_params, id, line) => void console.log(`{"jsonrpc":"2.0","id":${id},"result":${line}}`),
  emit: ({ messages }) => {
    for (const message of messages) typeof message === 'string' ? console.log(message) : send(message)
    return {}
  },
  hold: ({ _meta }, id) => {
    held.set(id, _meta?.progressToken)
    step(1, [id])
  },
  release: ({ steps = 0 }) => {
    for (let progress = 2; progress < 2 + steps; progress++) step(progress, held.keys())
    for (const id of held.keys()) send({ id, result: { released: true } })
    held.clear()
    return {}
  },
  large: ({ size, idFirst }, id) => {
    const result = { text: 'x'.repeat(size) }
    console.log(JSON.stringify(idFirst ? { jsonrpc: '2.0', id, result } : { result, jsonrpc: '2.0', id }))
  },
  flood: ({ count }) => {
    const data = 'x'.repeat(65_536)
    for (let number = 0; number < count; number++) send({ method: 'notifications/message', params: { number, data } })
    return {}
  },
  floodStderr: ({ count }) => {
    for (let number = 0; number < count; number++) console.error(number, 'x'.repeat(65_536))
    return {}
  },
  exit: () => process.exit(3),
}

function step(progress, ids) {
  for (const progressToken of [...ids].map((id) => held.get(id))) {
    if (progressToken !== undefined) send({ method: 'notifications/progress', params: { progressToken, progress } })
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params = {}, error } = JSON.parse(line)
  const itsEra = params._meta?.['io.modelcontextprotocol/protocolVersion'] ? 'stateless' : 'session'
  if (kind === 'exits' && itsEra === 'stateless') process.exit(1)
  if (kind === 'silent' && itsEra === 'stateless') continue
  if (kind === 'busy' && method === 'server/discover') for (const end = Date.now() + 2000; Date.now() < end; );
  era ??= itsEra
  const isCancelled = method === 'notifications/cancelled' && held.delete(params.requestId)
  heard.push(isCancelled ? 'a held call was cancelled' : (method ?? `response ${error?.code}`))
  if (id === undefined || !method) continue
  if (era !== itsEra) send({ id, error: { code: -32600, message: `this child is for ${era} clients` } })
  else if (!METHODS[method]) send({ id, error: { code: -32601, message: 'no such method' } })
  else {
    const result = METHODS[method](params, id, line)
    if (result) send({ id, result })
  }
}

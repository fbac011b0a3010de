// What tests of MCP share. RawClient has no SDK, so that a test sees every status, header and event.
import { once } from 'node:events'
import http from 'node:http'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { ROOT } from './gateway.js'
import { Inbox } from './socket.js'
import { limited } from './wait.js'

export const STATELESS = '2026-07-28'
export const VERSION_KEY = 'io.modelcontextprotocol/protocolVersion'
const HEADERS = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' }

/** The settings of a process that runs one of test/mcp/servers. */
export const mcpServer = (name, ...args) => ({
  command: [process.execPath, join(ROOT, `test/mcp/servers/${name}.js`), ...args],
  protocol: 'mcp',
})

export const rpc = (id, method, params) => ({ jsonrpc: '2.0', id, method, params })

/**
 * Gives the options for an SDK client's call that asks for progress. The SDK hands a response over ahead of
 * notifications that came in the same read and then drops those, so `hear` gets them from the transport.
 */
export function hearProgress({ transport }, hear) {
  const { onmessage } = transport
  transport.onmessage = (message, ...rest) => {
    if (message.method === 'notifications/progress') hear(message.params)
    onmessage(message, ...rest)
  }
  return { onprogress() {} }
}

export class RawClient {
  constructor(gateway, name, headers = {}) {
    this.url = gateway.urlOf(`${name}/mcp`)
    this.headers = { ...HEADERS, ...gateway.headers, ...headers }
  }

  /**
   * Settles with a JSON answer as `{ status, text, json }`, or with a stream as `{ status, messages, ids, ended }`.
   * `hangUp` is on the promise, since there may be no answer yet. A header that is null is left out.
   */
  send(method, body, headers) {
    const sent = Object.entries({ ...this.headers, ...headers }).filter(([, value]) => value !== null)
    const request = http.request(this.url, { method, headers: Object.fromEntries(sent) })
    request.end(typeof body === 'object' ? JSON.stringify(body) : body)
    const answer = once(request, 'response').then(([response]) => answerOf(response))
    const hangUp = () => {
      answer.catch(() => {})
      request.destroy()
    }
    return Object.assign(limited(answer, `the answer to ${method} ${this.url}`), { hangUp })
  }

  /** Opens a session, which all later messages name. */
  async initialize(protocolVersion = '2025-11-25') {
    const params = { protocolVersion, capabilities: { sampling: {} }, clientInfo: { name: 'test', version: '1' } }
    this.greeting = await this.send('POST', rpc(0, 'initialize', params))
    if (this.greeting.headers['mcp-session-id'])
      this.headers['mcp-session-id'] = this.greeting.headers['mcp-session-id']
    return this
  }

  /** In the session if there is one, and else by the rules of 2026-07-28. */
  call(method, params = {}, { id = 1, headers } = {}) {
    if (this.headers['mcp-session-id']) return this.send('POST', rpc(id, method, params), headers)
    const body = rpc(id, method, { ...params, _meta: { [VERSION_KEY]: STATELESS, ...params._meta } })
    const mirrored = { 'mcp-protocol-version': STATELESS, 'mcp-method': method, 'mcp-name': params.name ?? null }
    return this.send('POST', body, { ...mirrored, ...headers })
  }

  /** Starts a call that the scripted server holds, and settles once its first progress has come. */
  async hold(_meta) {
    const calling = this.call('hold', { _meta: { progressToken: 'mine', ..._meta } }, { id: 'held' })
    const stream = Object.assign(await calling, { hangUp: calling.hangUp })
    await stream.messages.find(() => true)
    return stream
  }

  result = async (method, params) => (await responseOf(await this.call(method, params))).result
}

/** The JSON-RPC response in an answer of either kind. */
export const responseOf = ({ json, messages }) => json ?? messages.find(({ method }) => !method)

async function answerOf(response) {
  const { statusCode: status, headers } = response
  if (headers['content-type'] !== 'text/event-stream') {
    const text = Buffer.concat(await response.toArray()).toString()
    return { status, headers, text, json: text ? JSON.parse(text) : undefined }
  }
  const stream = { status, headers, messages: new Inbox(), ids: [], text: '' }
  createInterface({ input: response })
    // Streams are cut on purpose, and `ended` tells of it.
    .on('error', () => {})
    .on('line', (line) => {
      stream.text += `${line}\n`
      if (line.startsWith('id: ')) stream.ids.push(line.slice(4))
      if (line.startsWith('data: {')) stream.messages.add(JSON.parse(line.slice(6)))
    })
  const closed = new Promise((resolve) => response.on('close', () => resolve(response.complete)))
  /** Settles with whether it ended properly. */
  stream.ended = limited(closed, 'the end of an MCP stream')
  return stream
}

import { Type } from '@sinclair/typebox'
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { errorBodyOf } from '../../plugins/errors.js'
import { GatewayError } from '../../src/core/errors.js'
import { Grant, OPEN_GRANT } from '../../src/gateway/access.js'
import type { Gateway } from '../../src/gateway/gateway.js'
import { jsonOf } from '../../src/lines/body.js'
import type { Process } from '../../src/process/process.js'
import { errorResponse } from '../../src/protocols/jsonrpc-messages.js'
import { ERROR, McpError } from '../../src/protocols/mcp/messages.js'
import type { McpEndpoint, McpRequest } from '../../src/protocols/mcp/transport.js'
import { bodyOf } from '../body.js'
import { ProcessParams, processOf } from '../parameters.js'
import { AnyObject, Empty, inMediaTypes } from '../responses.js'
import { HttpMcpResponse } from './response.js'
import { onlyServer, serversOf, whileServingMcp } from './short-url.js'

const CODES: Record<string, number> = {
  invalid_json: ERROR.parse,
  invalid_text: ERROR.parse,
  bad_request: ERROR.invalidRequest,
}
const ACCEPTS = {
  'application/json': /(application\/(json|\*)|\*\/\*)(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i,
  'text/event-stream': /(text\/(event-stream|\*)|\*\/\*)(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i,
}
const EVENTS = { 'text/event-stream': Type.String() }

/** MCP's Streamable HTTP, and the transport of 2024-11-05 beside it. */
export async function mcpRoutes(app: FastifyInstance): Promise<void> {
  app.setErrorHandler(sendMcpError)
  register(app, '/v1/processes/:name/mcp', processOf)
  register(app, '/mcp', onlyServer, whileServingMcp(app))
  // Ahead of the cutting of their streams, so that their open calls are answered.
  app.gateway.prependListener('reconfigured', () => endRevokedSessions(app.gateway))
}

function register(
  app: FastifyInstance,
  url: string,
  find: (request: FastifyRequest) => Process,
  constraints?: object,
): void {
  const options = (summary: string, response: object, accepts?: object): object => ({
    config: { access: 'write' },
    exposeHeadRoute: false,
    constraints,
    schema: url.includes(':name')
      ? { summary, params: ProcessParams, accepts, response: { ...response, default: AnyObject } }
      : { hide: true },
  })
  const message = { 'application/json': Type.Unknown({ description: 'A JSON-RPC message.' }) }
  const post = (request: FastifyRequest, reply: FastifyReply, sessionId?: string): void => {
    const endpoint = endpointOf(find(request))
    if (sessionId === undefined) requireAccepted(request, 'application/json', 'text/event-stream')
    const body = jsonOf(bodyOf(request), request.headers['content-type'])
    const posting = endpoint.post(requestOf(request, sessionId), body, new HttpMcpResponse(reply))
    posting?.catch((error) => reply.send(error))
  }

  const posted = { 200: inMediaTypes({ 'application/json': Type.Unknown(), ...EVENTS }), 202: Empty }
  app.post(url, options('Send an MCP message', posted, message), (request, reply) => post(request, reply))

  app.get(
    url,
    options("Open or resume an MCP session's stream", { 200: inMediaTypes(EVENTS), 204: Empty }),
    (request, reply) => {
      const [endpoint, listener] = [endpointOf(find(request)), sessionRequestOf(request, reply)]
      requireAccepted(request, 'text/event-stream')
      endpoint.listen(listener, new HttpMcpResponse(reply))
    },
  )

  app.delete(url, options('End an MCP session', { 200: Empty }), (request, reply) => {
    endpointOf(find(request)).end(sessionRequestOf(request, reply))
    reply.send()
  })

  app.get(
    `${url}/sse`,
    options('Open an MCP session of 2024-11-05', { 200: inMediaTypes(EVENTS) }),
    (request, reply) => {
      // Relative, so that it holds behind a proxy that adds a prefix.
      endpointOf(find(request)).openSse(
        requestOf(request),
        new HttpMcpResponse(reply),
        (id) => `messages?sessionId=${id}`,
      )
    },
  )

  app.post<{ Querystring: { sessionId?: string } }>(
    `${url}/messages`,
    options('Send a message in an MCP session of 2024-11-05', { 202: Empty }, message),
    (request, reply) => post(request, reply, String(request.query.sessionId)),
  )
}

function requestOf({ grant, headers }: FastifyRequest, sessionId = headers['mcp-session-id']): McpRequest {
  return { caller: grant.caller, headers, sessionId: sessionId === undefined ? undefined : String(sessionId) }
}

/** Without a session there is no stream to open and nothing to end. */
function sessionRequestOf(request: FastifyRequest, reply: FastifyReply): McpRequest {
  if (request.headers['mcp-session-id'] !== undefined) return requestOf(request)
  reply.header('allow', 'POST')
  throw new GatewayError('method_not_allowed', `${request.method} needs an Mcp-Session-Id. Begin with a POST.`)
}

/** A client that sends no `Accept` takes anything. */
function requireAccepted({ headers: { accept = '*/*' } }: FastifyRequest, ...types: (keyof typeof ACCEPTS)[]): void {
  if (types.every((type) => ACCEPTS[type].test(accept))) return
  throw new McpError(406, ERROR.transport, `The header Accept must list ${types.join(' and ')}.`)
}

function endRevokedSessions(gateway: Gateway): void {
  const { tokens } = gateway.config.auth
  const writers =
    tokens.length === 0 ? [OPEN_GRANT] : tokens.map((entry) => new Grant(entry)).filter((grant) => grant.has('write'))
  for (const { name, mcp } of serversOf(gateway)) {
    mcp?.keepSessionsOf(new Set(writers.filter((grant) => grant.mayReach(name)).map(({ caller }) => caller)))
  }
}

function endpointOf({ name, mcp, traits }: Process): McpEndpoint {
  if (mcp) return mcp
  if (traits.protocol !== 'mcp')
    throw new GatewayError('wrong_protocol', `${name} is no MCP server. Set protocol: mcp.`)
  throw new GatewayError(
    'other_gateway',
    `${name} serves MCP only on its own gateway, "${traits.node}". Connect to that.`,
  )
}

function sendMcpError(error: FastifyError | McpError, request: FastifyRequest, reply: FastifyReply): void {
  reply.type('application/json')
  if (error instanceof McpError) {
    reply.code(error.status).send(errorResponse(error.id, error.code, error.message))
    return
  }
  const { statusCode, code, message } = errorBodyOf(request.server.gateway, error, request, reply)
  reply.code(statusCode).send(errorResponse('null', CODES[code] ?? ERROR.transport, message, { code }))
}

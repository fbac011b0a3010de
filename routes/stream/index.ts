import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { wantsEventStream } from '../../plugins/auth.js'
import type { SocketOptions } from '../../plugins/websockets.js'
import { GatewayError, quote } from '../../src/core/errors.js'
import { type Encoding, JSON_WEBSOCKET, NDJSON, RAW_HTTP, RAW_WEBSOCKET, SSE } from '../../src/output/encodings.js'
import { noSharedChild, type Process, type Session } from '../../src/process/process.js'
import { choiceParameter, PositionQuery, ProcessParams, positionOf, processOf } from '../parameters.js'
import { answers, inMediaTypes } from '../responses.js'
import { cgiVariables } from './cgi.js'
import { beginStream, EVENT_STREAM, HttpStream } from './http.js'
import { ProcessSocket } from './process-socket.js'
import { releaseOnClose } from './socket.js'

export const StreamQuery = Type.Object({
  ...PositionQuery.properties,
  format: choiceParameter('Lines as they are, or events.', ['raw', 'json']),
  slow: choiceParameter('With skip, this subscriber never holds the child up.', ['skip', 'block']),
})

type Query = Static<typeof StreamQuery>

export async function streamRoutes(app: FastifyInstance): Promise<void> {
  const text = Type.String()
  app.get(
    '/v1/processes/:name/stream',
    {
      ...socketOptions(processOf),
      config: { access: 'read', socketAccess: 'read' },
      schema: {
        summary: 'Follow the output live: as a WebSocket, as SSE or as plain HTTP',
        params: ProcessParams,
        querystring: StreamQuery,
        response: answers({
          200: inMediaTypes({ 'text/plain': text, 'application/x-ndjson': text, [EVENT_STREAM]: text }),
        }),
      },
    },
    streamOverHttp,
  )
}

/** The two halves of a WebSocket route. Refusing and subscribing come before the handshake, which cannot be undone. */
export function socketOptions(find: (request: FastifyRequest) => Process): SocketOptions {
  const opened = new WeakMap<FastifyRequest, [Process, Session, isJson: boolean]>()
  return {
    async preHandler(request) {
      if (!request.ws) return
      const process = find(request)
      // A per-connection child has the query string for its own, and may give these names other meanings.
      if (request.validationError && process.traits.mode === 'shared') throw request.validationError
      const query = request.validationError ? {} : (request.query as Query)
      const isJson = query.format === 'json'
      const session = await connect(request, process, query, isJson ? JSON_WEBSOCKET : RAW_WEBSOCKET)
      releaseOnClose(request.raw.socket, () => session.close())
      opened.set(request, [process, session, isJson])
    },
    wsHandler(ws, request) {
      const [process, session, isJson] = opened.get(request) as [Process, Session, boolean]
      session.attach(new ProcessSocket(ws, request, process, session, isJson))
    },
  }
}

async function streamOverHttp(request: FastifyRequest, reply: FastifyReply): Promise<void> {
  const process = processOf(request)
  const query = request.query as Query
  const rawType = process.traits.framing === 'bytes' ? 'application/octet-stream' : 'text/plain; charset=utf-8'
  const [encoding, type] = wantsEventStream(request)
    ? [SSE, EVENT_STREAM]
    : query.format === 'json'
      ? [NDJSON, 'application/x-ndjson']
      : [RAW_HTTP, rawType]
  if (request.method === 'HEAD') {
    if (process.traits.mode === 'per-connection') throw noSharedChild(process.name)
    // Fastify would add a Content-Length of 0, which is not the length of a stream.
    return void beginStream(reply, type).end()
  }
  const session = await connect(request, process, { ...query, ...(encoding === SSE && lastEventOf(request)) }, encoding)
  const takeBack = releaseOnClose(request.raw.socket, () => session.close())
  // The connection may go on to other requests.
  reply.raw.once('finish', takeBack)
  session.attach(new HttpStream(request, reply, session, type))
}

async function connect(request: FastifyRequest, process: Process, query: Query, encoding: Encoding): Promise<Session> {
  const { grant, server } = request
  if (server.gateway.isClosing) throw new GatewayError('shutting_down', 'The gateway is stopping. Connect again later.')
  // Read now: a socket that has closed no longer knows its peer.
  const variables = request.ws && process.traits.mode === 'per-connection' ? cgiVariables(request) : undefined
  return process.connect({
    ...positionOf(query, encoding.event ? 'stdout,stderr' : 'stdout'),
    encoding,
    slow: grant.mayBlock ? query.slow : 'skip',
    mayStart: grant.has('write'),
    variables,
  })
}

function lastEventOf(request: FastifyRequest): Query | undefined {
  const id = String(request.headers['last-event-id'] ?? '')
  if (id === '') return undefined
  const [, epoch, after] = /^(?:(.+):)?(\d{1,15})$/.exec(id) ?? []
  if (after !== undefined) return { epoch, after: Number(after) }
  throw new GatewayError('bad_request', `Last-Event-ID cannot be ${quote(id)}. Send the id of an event, EPOCH:SEQ.`)
}

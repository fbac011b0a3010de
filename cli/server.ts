import { IncomingMessage } from 'node:http'
import type { Server as TlsServer } from 'node:tls'
import Fastify, { type FastifyInstance, type FastifyServerOptions, LogController } from 'fastify'
import { sendError } from '../plugins/errors.js'
import type { Config } from '../src/config/schema.js'
import { errnoOf } from '../src/core/errors.js'
import { refuseClient } from './client-errors.js'
import type { LogOutput } from './log.js'
import { readTls } from './tls.js'

/** How long a whole request may take to arrive. */
const REQUEST_TIMEOUT_MS = 300_000

/** Node hands every upgrade to the WebSocket server. One to anything else, such as curl's h2c, is simply served. */
class Request extends IncomingMessage {
  declare private upgradeAsked: boolean

  get upgrade(): boolean {
    return this.upgradeAsked && (this.method === 'CONNECT' || this.headers.upgrade?.toLowerCase() === 'websocket')
  }

  set upgrade(asked: boolean) {
    this.upgradeAsked = asked
  }
}

/** The Fastify app of a gateway that has its server to itself. */
export function createServer({ server }: Config, level: string, stream: LogOutput): FastifyInstance {
  const requestTimeout = Math.max(REQUEST_TIMEOUT_MS, server.headerTimeout)
  const http = {
    IncomingMessage: Request,
    requestTimeout,
    headersTimeout: server.headerTimeout,
    connectionsCheckingInterval: Math.min(1000, server.headerTimeout),
  }
  const options: Omit<FastifyServerOptions, 'serverFactory'> = {
    logger: {
      level,
      stream,
      base: undefined,
      timestamp: () => `,"time":"${new Date().toISOString()}"`,
      formatters: { level: (label) => ({ level: label }) },
    },
    logController: new LogController({ disableRequestLogging: true }),
    childLoggerFactory: (logger) => logger,
    trustProxy: server.trustProxy,
    bodyLimit: server.maxMessage,
    requestTimeout,
    forceCloseConnections: true,
    // The routes refuse for themselves, in the shape of every other error.
    return503OnClosing: false,
    // Joining a cluster may have to wait out a lease, and has limits of its own.
    pluginTimeout: 0,
    // The plugins set compilers of their own. Without these, Fastify would load its two all the same.
    schemaController: { compilersFactory: { buildValidator: unused, buildSerializer: unused } },
    clientErrorHandler: refuseClient,
    frameworkErrors: (error, request, reply) => sendError(request.server.gateway, error, request, reply),
  }
  if (!server.tls) return withLateContinue(Fastify({ ...options, http }))
  const https = { ...http, ...readTls(server.tls), handshakeTimeout: server.headerTimeout }
  return withLateContinue(Fastify({ ...options, https }) as unknown as FastifyInstance)
}

function unused(): never {
  throw new Error('a route with a schema was added before the plugins')
}

/** Node would answer `Expect: 100-continue` at once, and so invite a body that its headers already rule out. */
function withLateContinue(app: FastifyInstance): FastifyInstance {
  app.server.on('checkContinue', (request, response) => {
    request.once('resume', () => {
      if (!response.headersSent) response.writeContinue()
    })
    app.server.emit('request', request, response)
  })
  return app
}

/** Makes `load` take up a renewed certificate too. A bad one fails the reload, as a bad file does. */
export function withTlsRenewal(load: () => Config, app: FastifyInstance, { server }: Config): () => Config {
  return () => {
    const config = load()
    if (server.tls) (app.server as unknown as TlsServer).setSecureContext(readTls(server.tls))
    return config
  }
}

/** How long answers that are on their way have, once the children have stopped and the streams have ended. */
const LAST_ANSWERS_MS = 1000

/** Returns the URL that it is listening on. */
export async function listen(app: FastifyInstance, { server }: Config): Promise<string> {
  const { host, port, tls } = server
  // A connection that has yet to send a request is not idle to Node, and would hold the close up for ever.
  app.addHook('preClose', async () => void setTimeout(() => app.server.closeAllConnections(), LAST_ANSWERS_MS).unref())
  await app.ready()
  // Fastify's own listen would log a second address line, and open a second server for `localhost`.
  await new Promise<void>((resolve, reject) => {
    app.server.once('error', (error) => reject(new Error(`cannot listen on ${host}:${port}: ${remedyFor(error)}`)))
    app.server.listen({ host: host.replace(/^\[(.*)\]$/, '$1'), port, backlog: 4096 }, resolve)
  })
  app.server.on('error', (error) => app.log.error(`the listener failed: ${error.message}`))
  const bound = app.server.address() as { port: number }
  return `${tls ? 'https' : 'http'}://${/^[^[]*:/.test(host) ? `[${host}]` : host}:${bound.port}`
}

function remedyFor(error: Error): string {
  const remedies: Record<string, string> = {
    EADDRINUSE: 'the port is already in use; stop what is using it, or choose another with --port',
    EACCES: 'permission denied; choose a port above 1023 with --port',
    EADDRNOTAVAIL: 'this machine has no such address; correct --host',
    ENOTFOUND: 'that name does not resolve; correct --host',
  }
  return remedies[errnoOf(error) ?? ''] ?? error.message
}

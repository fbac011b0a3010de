import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { GatewayError } from '../src/core/errors.js'
import { Throttle } from '../src/util/throttle.js'

/** Connections past the limit are let in to be told so, and for the probes. Past this many more they are not. */
const SPARE_CONNECTIONS = 256
const ALWAYS_ANSWERED = /^\/(healthz|readyz|metrics)$/

/** Enforces `server.maxConnections` on a server that the gateway has to itself. */
async function connectionLimit(app: FastifyInstance): Promise<void> {
  const { gateway, server } = app
  const open = new Set<Socket>()
  const surplus = new Set<string>()
  const keyOf = ({ remoteAddress, remotePort }: Socket): string => `${remoteAddress} ${remotePort}`
  const refusals = new Throttle(0, (refused) =>
    gateway.logger.warn({ refused }, `refused ${refused} connections over server.maxConnections`),
  )

  server.on('connection', (socket: Socket) => {
    const { maxConnections } = gateway.config.server
    // A keep-alive connection with no request under way is worth less than a new client.
    if (open.size >= maxConnections) {
      server.closeIdleConnections()
      for (const other of open) if (other.destroyed) open.delete(other)
    }
    if (open.size < maxConnections) {
      open.add(socket)
      socket.on('close', () => open.delete(socket))
    } else if (surplus.size < SPARE_CONNECTIONS) {
      // By address, because under TLS a request's socket is not this one.
      const key = keyOf(socket)
      surplus.add(key)
      socket.on('close', () => surplus.delete(key))
    } else {
      refusals.admit(1)
      socket.destroy()
    }
  })

  app.addHook('onRequest', (request, reply, done) => {
    if (surplus.size === 0 || !surplus.has(keyOf(request.raw.socket))) return done()
    reply.header('connection', 'close')
    if (ALWAYS_ANSWERED.test(request.url)) return done()
    refusals.admit(1)
    const limit = `The gateway already has ${gateway.config.server.maxConnections} connections`
    done(new GatewayError('too_many_connections', `${limit}. Retry later, or raise server.maxConnections.`))
  })
}

export default fp(connectionLimit, { name: 'linegate-connections', dependencies: ['linegate-gateway'] })

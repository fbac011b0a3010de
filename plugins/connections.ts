import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { GatewayError } from '../src/core/errors.js'
import { connectionBudget } from '../src/gateway/connection-budget.js'
import { descriptors } from '../src/os/descriptors.js'
import { Throttle } from '../src/util/throttle.js'

const ALWAYS_ANSWERED = /^\/(healthz|readyz|metrics)$/
/** A smaller cut is named only once it turns a client away. */
const NOTABLE_SHARE = 0.9

/** Enforces `server.maxConnections` on a server that the gateway has to itself. */
async function connectionLimit(app: FastifyInstance): Promise<void> {
  const { gateway, server } = app
  const open = new Set<Socket>()
  const surplus = new Map<string, Socket>()
  const keyOf = ({ remoteAddress, remotePort }: Socket): string => `${remoteAddress} ${remotePort}`
  const atStart = descriptors()
  let budget = connectionBudget(gateway.config, atStart)
  const remedy = (): string =>
    budget.connections < gateway.config.server.maxConnections
      ? `raise the limit of ${atStart.limit} open files (ulimit -n, or LimitNOFILE under systemd)`
      : 'raise server.maxConnections'
  const refusals = new Throttle(0, (refused) => {
    const limit = `server.maxConnections, which is ${budget.connections}`
    gateway.logger.warn({ refused }, `refused ${refused} connections over ${limit}; ${remedy()}`)
  })
  const announce = (): void => {
    const { maxConnections } = gateway.config.server
    if (budget.connections >= maxConnections * NOTABLE_SHARE) return
    const cut = `server.maxConnections is lowered from ${maxConnections} to ${budget.connections}`
    gateway.logger.warn({}, `${cut}, so that children can still start; for more, ${remedy()}`)
  }
  // After the line with the address, which scripts take to be the first.
  server.once('listening', () => setImmediate(announce))
  gateway.on('reconfigured', () => {
    const before = budget.connections
    budget = connectionBudget(gateway.config, atStart)
    if (budget.connections !== before) announce()
  })

  server.on('connection', (socket: Socket) => {
    // A keep-alive connection with no request under way is worth less than a new client.
    if (open.size >= budget.connections) {
      server.closeIdleConnections()
      for (const other of open) if (other.destroyed) open.delete(other)
    }
    if (open.size < budget.connections) {
      open.add(socket)
      socket.on('close', () => open.delete(socket))
      return
    }
    // The oldest gives way, or connections that say nothing would keep the probes out.
    for (const [key, oldest] of surplus) {
      if (surplus.size < budget.spare) break
      refusals.admit(1)
      surplus.delete(key)
      oldest.destroy()
    }
    // By address, because under TLS a request's socket is not this one.
    const key = keyOf(socket)
    surplus.set(key, socket)
    socket.on('close', () => surplus.delete(key))
  })

  app.addHook('onRequest', (request, reply, done) => {
    if (surplus.size === 0 || !surplus.has(keyOf(request.raw.socket))) return done()
    reply.header('connection', 'close')
    if (ALWAYS_ANSWERED.test(request.url)) return done()
    refusals.admit(1)
    const limit = `The gateway already has ${budget.connections} connections`
    done(new GatewayError('too_many_connections', `${limit}. Retry later, or ${remedy()}.`))
  })
}

export default fp(connectionLimit, { name: 'linegate-connections', dependencies: ['linegate-gateway'] })

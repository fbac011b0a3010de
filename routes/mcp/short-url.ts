import type { IncomingMessage } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { GatewayError } from '../../src/core/errors.js'
import type { Gateway } from '../../src/gateway/gateway.js'
import type { Process } from '../../src/process/process.js'

/** An app may embed several gateways, and its router's constraints have one namespace. */
let gateways = 0

/**
 * The constraints of the routes at /mcp. They match only while the gateway has an MCP server, and never a WebSocket,
 * since otherwise that path is a static file's, the only process's, or the embedding app's.
 */
export function whileServingMcp(app: FastifyInstance): Record<string, string> {
  const name = `linegateMcp${++gateways}`
  app.addConstraintStrategy({
    name,
    storage() {
      const handlers = new Map()
      return { get: (value) => handlers.get(value) ?? null, set: (value, handler) => void handlers.set(value, handler) }
    },
    deriveConstraint: ({ url, headers }: IncomingMessage) =>
      url?.includes('/mcp') && headers.upgrade?.toLowerCase() !== 'websocket' && serversOf(app.gateway).length > 0
        ? 'yes'
        : 'no',
  })
  return { [name]: 'yes' }
}

export function onlyServer({ server, grant }: FastifyRequest): Process {
  const [only, another] = serversOf(server.gateway)
  if (!only || another) {
    throw new GatewayError('not_found', 'The gateway does not have just one MCP server. Use /v1/processes/NAME/mcp.')
  }
  grant.requireReach(only.name)
  return only
}

export function serversOf({ directory }: Gateway): Process[] {
  return directory.list().filter(({ traits }) => traits.protocol === 'mcp')
}

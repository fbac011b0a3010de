import type { FastifyInstance, FastifyRequest } from 'fastify'
import { noSuchRoute } from '../plugins/errors.js'
import { GatewayError } from '../src/core/errors.js'
import type { Process } from '../src/process/process.js'
import { StreamQuery, socketOptions } from './stream/index.js'

/** Every path that no other route has: static files, and as a WebSocket the only process, as with websocketd. */
export async function rootRoutes(app: FastifyInstance): Promise<void> {
  const { gateway } = app
  const config = { access: 'public', socketAccess: 'read' } as const

  const onlyProcess = (request: FastifyRequest): Process => {
    const [only, another] = gateway.directory.list()
    if (pathOf(request).startsWith('v1/')) throw noSuchRoute(request)
    if (!only || another) {
      throw new GatewayError('not_found', 'The gateway does not have just one process. Use /v1/processes/NAME/stream.')
    }
    request.grant.requireReach(only.name)
    return only
  }

  for (const url of ['/', '/*']) {
    // A page's own query is none of the stream's business, so a bad one only matters to a WebSocket that reads it.
    const schema = { hide: true, querystring: StreamQuery }
    app.get(url, { ...socketOptions(onlyProcess), config, schema, attachValidation: true }, (request, reply) => {
      const folder = gateway.config.server.static
      if (folder) return reply.sendFrom(folder, pathOf(request))
      if (pathOf(request) !== '') throw noSuchRoute(request)
      return reply.redirect(`${app.prefix}/console/`)
    })
  }
}

function pathOf(request: FastifyRequest): string {
  return (request.params as { '*'?: string })['*'] ?? ''
}

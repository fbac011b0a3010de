import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { GatewayError, quote } from '../src/core/errors.js'

/** Bodies stay bytes. Parsing JSON and writing it again would change what the child gets. */
async function rawBodies(app: FastifyInstance): Promise<void> {
  const options = { parseAs: 'buffer', bodyLimit: app.gateway.config.server.maxMessage } as const
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', options, (request, body, done) => {
    const encoding = request.headers['content-encoding']
    if (!encoding || encoding === 'identity') return done(null, body)
    done(new GatewayError('unsupported_media_type', `A body in ${quote(encoding)} is not read. Send it uncompressed.`))
  })
}

export default fp(rawBodies, { name: 'linegate-bodies', dependencies: ['linegate-gateway'] })

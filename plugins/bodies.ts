import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { GatewayError, quote } from '../src/core/errors.js'

/** Bodies stay bytes. Parsing JSON and writing it again would change what the child gets. */
async function rawBodies(app: FastifyInstance): Promise<void> {
  const options = { parseAs: 'buffer', bodyLimit: app.gateway.config.server.maxMessage } as const
  app.removeAllContentTypeParsers()
  // Fastify remembers its choice only for a type that is named.
  for (const type of ['application/json', '*'])
    app.addContentTypeParser(type, options, (_request, body, done) => done(null, body))
  // Before the body is read, so that a client that waits for 100 Continue need not send it.
  app.addHook('preParsing', ({ headers }, reply, _payload, done) => {
    const transfer = otherCoding(headers['transfer-encoding'], 'chunked')
    if (transfer) {
      const remedy = 'Send the body uncompressed, with chunked alone or a Content-Length'
      throw new GatewayError('not_implemented', `The Transfer-Encoding ${quote(transfer)} is not read. ${remedy}.`)
    }
    const content = otherCoding(headers['content-encoding'])
    if (content && (headers['transfer-encoding'] || Number(headers['content-length']) > 0)) {
      reply.header('accept-encoding', 'identity')
      throw new GatewayError('unsupported_media_type', `A body in ${quote(content)} is not read. Send it uncompressed.`)
    }
    done()
  })
}

/** The first coding in a header's list that would have to be undone. */
function otherCoding(header: string | undefined, understood?: string): string | undefined {
  return header
    ?.split(',')
    .map((coding) => coding.trim().toLowerCase())
    .find((coding) => coding !== '' && coding !== 'identity' && coding !== understood)
}

export default fp(rawBodies, { name: 'linegate-bodies', dependencies: ['linegate-gateway'] })

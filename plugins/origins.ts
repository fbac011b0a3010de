import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { GatewayError, quote } from '../src/core/errors.js'
import { isLoopback } from '../src/gateway/access.js'

/**
 * Keeps other people's web pages out. A page may open a WebSocket or post a form to any address, and by rebinding
 * its own name to 127.0.0.1 it may even count as the same origin.
 */
async function originChecks(app: FastifyInstance, { noAuth }: { noAuth: boolean }): Promise<void> {
  const { gateway } = app
  let exposed: boolean | undefined
  let allowedHost: string | undefined
  gateway.on('reconfigured', () => {
    allowedHost = undefined
  })

  const checkHost = (host: string | undefined): void => {
    const address = exposed === undefined ? app.server.address() : undefined
    if (address) exposed = typeof address === 'object' && !isLoopback(address.address)
    if (exposed && !noAuth) {
      throw new GatewayError(
        'forbidden',
        'The gateway listens beyond loopback with no token. Configure one, or set noAuth.',
      )
    }
    if (exposed || host === undefined || host === allowedHost) return
    const name = host.replace(/:\d*$/, '').toLowerCase()
    const isListed = gateway.config.server.hosts.some((listed) =>
      [name, host.toLowerCase()].includes(listed.toLowerCase()),
    )
    if (!isLoopback(name) && !isListed) {
      throw new GatewayError(
        'forbidden',
        `The Host ${quote(host)} is not allowed. Add it to server.hosts, or set a token.`,
      )
    }
    allowedHost = host
  }

  app.addHook('onRequest', (request, reply, done) => {
    const { origin, host } = request.headers
    const { auth, server } = gateway.config
    if (auth.tokens.length === 0) checkHost(host)
    if (origin !== undefined) checkOrigin(origin, server.origins, request, reply)
    done()
  })

  app.options('/*', { config: { access: 'public' }, schema: { hide: true } }, (request, reply) => {
    reply
      .header('access-control-allow-methods', 'GET, HEAD, POST, PATCH, DELETE')
      .header('access-control-allow-headers', request.headers['access-control-request-headers'] ?? 'authorization')
      .header('access-control-max-age', '600')
      .code(204)
      .send()
  })
}

function checkOrigin(origin: string, listed: string[], request: FastifyRequest, reply: FastifyReply): void {
  reply.header('vary', 'Origin')
  if (listed.includes(origin) || listed.includes('*')) {
    reply.header('access-control-allow-origin', origin).header('access-control-expose-headers', 'Retry-After')
    return
  }
  const own = `${request.protocol}://${request.host}`
  if (origin !== 'null' && URL.canParse(own) && new URL(own).origin === origin) return
  throw new GatewayError(
    'forbidden',
    `The origin ${quote(origin)} is not allowed. List it with --origin or server.origins.`,
  )
}

export default fp(originChecks, { name: 'linegate-origins', dependencies: ['linegate-gateway'] })

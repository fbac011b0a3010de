import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { GatewayError, quote } from '../src/core/errors.js'
import { Warnings } from '../src/core/warnings.js'
import { isLoopback } from '../src/gateway/access.js'

/** What a page from a file sends. Some browsers send the second when it opens a WebSocket. */
const OPAQUE_ORIGINS = ['null', 'file://']
/** One that is safe to offer as part of a command. */
const PLAIN_ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[\w.:[\]-]{1,260}$/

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

  const warnings = new Warnings(gateway.logger)
  /** A browser shows its user the status alone, so the reason is logged too. */
  const refusal = (kind: 'host' | 'origin', message: string): GatewayError => {
    warnings.warn(kind, () => `refused a request: ${message}`)
    return new GatewayError('forbidden', message)
  }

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
      throw refusal('host', `The Host ${quote(host)} is not allowed. Add it to server.hosts, or set a token.`)
    }
    allowedHost = host
  }

  app.addHook('onRequest', (request, reply, done) => {
    const { origin, host } = request.headers
    const { auth, server } = gateway.config
    if (auth.tokens.length === 0) checkHost(host)
    if (origin !== undefined && !admitOrigin(origin, server.origins, request, reply)) {
      throw refusal('origin', `The origin ${quote(origin)} is not allowed. ${remedyFor(origin)}`)
    }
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

function admitOrigin(origin: string, listed: string[], request: FastifyRequest, reply: FastifyReply): boolean {
  reply.header('vary', 'Origin')
  if (listed.includes(OPAQUE_ORIGINS.includes(origin) ? 'null' : origin) || listed.includes('*')) {
    reply
      .header('access-control-allow-origin', origin)
      .header(
        'access-control-expose-headers',
        'Retry-After, Idempotent-Replayed, Idempotency-Supported, Mcp-Session-Id',
      )
    return true
  }
  const own = `${request.protocol}://${request.host}`
  return origin !== 'null' && URL.canParse(own) && new URL(own).origin === origin
}

function remedyFor(origin: string): string {
  if (OPAQUE_ORIGINS.includes(origin)) {
    const risk = "--origin null allows it too, but also any site's sandboxed frame, so use that only with a token"
    return `It is a page from a file, or a sandboxed one. Serve its folder with --static DIR and open it from there. ${risk}.`
  }
  if (!PLAIN_ORIGIN.test(origin)) return 'List a scheme, host and port with --origin or server.origins.'
  return `If the page is yours, start with --origin ${origin}, or add that to server.origins.`
}

export default fp(originChecks, { name: 'linegate-origins', dependencies: ['linegate-gateway'] })

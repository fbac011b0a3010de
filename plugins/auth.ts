import type { FastifyInstance, FastifyRequest, onRequestHookHandler } from 'fastify'
import fp from 'fastify-plugin'
import type { Scope } from '../src/config/schema.js'
import { GatewayError } from '../src/core/errors.js'
import { type Grant, OPEN_GRANT, Tokens } from '../src/gateway/access.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Who may use the route; `token` is any valid one. A route without this cannot be registered. */
    access?: Scope | 'token' | 'public'
    /** The scope for opening it as a WebSocket. Without this, upgrades are refused. */
    socketAccess?: Scope
  }
  interface FastifyRequest {
    /** Unset on a public route. */
    grant: Grant
  }
}

async function auth(app: FastifyInstance): Promise<void> {
  const { gateway } = app
  let tokens = new Tokens(gateway.config.auth.tokens)
  gateway.on('reconfigured', () => {
    tokens = new Tokens(gateway.config.auth.tokens)
  })

  app.decorateRequest('grant')
  app.addHook('onRoute', (route) => {
    const { access, socketAccess } = route.config ?? {}
    if (!access) throw new Error(`${route.method} ${route.url} has no access rule: give it config.access`)
    const guard: onRequestHookHandler = (request, _reply, done) => {
      const rule = request.ws ? socketAccess : access
      if (!rule) throw new GatewayError('bad_request', 'This route is not a WebSocket. Use /v1/processes/NAME/stream.')
      if (rule !== 'public') {
        request.grant = tokens.required ? authenticate(request, tokens, socketAccess !== undefined) : OPEN_GRANT
        if (rule !== 'token') request.grant.requireScope(rule)
      }
      done()
    }
    route.onRequest = [guard, ...[route.onRequest ?? []].flat()]
  })
}

export function wantsEventStream(request: FastifyRequest): boolean {
  return /\btext\/event-stream\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i.test(request.headers.accept ?? '')
}

function authenticate(request: FastifyRequest, tokens: Tokens, isStreamRoute: boolean): Grant {
  // URLs end up in logs and histories, so only clients that cannot set a header may put the token there.
  const mayUseQuery = isStreamRoute && (request.ws || wantsEventStream(request))
  const inQuery = mayUseQuery ? (request.query as Record<string, unknown>).access_token : undefined
  const presented = /^bearer +(\S+) *$/i.exec(request.headers.authorization ?? '')?.[1] ?? inQuery
  if (typeof presented !== 'string') {
    const remedy = 'Send "Authorization: Bearer TOKEN", or ?access_token=TOKEN on a WebSocket or SSE'
    throw new GatewayError('unauthorized', `This gateway needs a token. ${remedy}.`)
  }
  const grant = tokens.grantFor(presented)
  if (grant) return grant
  throw new GatewayError('unauthorized', 'The token is not one that this gateway knows. Check it for typing errors.')
}

export default fp(auth, { name: 'linegate-auth', dependencies: ['linegate-gateway'] })

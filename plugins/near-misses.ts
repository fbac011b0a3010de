import type { FastifyInstance, FastifyRequest, preValidationHookHandler } from 'fastify'
import fp from 'fastify-plugin'
import { quote } from '../src/core/errors.js'
import { Warnings } from '../src/core/warnings.js'
import { nearest } from '../src/util/nearest.js'

/** Of one request's unknown parameters. */
const MOST_COMPARED = 8

/** An unknown query parameter is ignored, since caches and proxies add their own. A likely slip is logged. */
async function nearMisses(app: FastifyInstance): Promise<void> {
  const warnings = new Warnings(app.gateway.logger)
  app.addHook('onRoute', (route) => {
    const known = Object.keys((route.schema?.querystring as { properties?: object } | undefined)?.properties ?? {})
    if (known.length === 0) return
    const check: preValidationHookHandler = (request, _reply, done) => {
      let compared = 0
      for (const name in request.query as object) {
        if (known.includes(name) || name === 'access_token') continue
        if (++compared > MOST_COMPARED || !isOurQuery(request)) break
        const meant = nearest(name, known)
        if (!meant) continue
        const where = `${request.method} ${route.url}`
        warnings.warn(
          `${where} ${meant}`,
          () => `ignored the parameter ${quote(name)} of ${where}; the nearest is "${meant}"`,
        )
      }
      done()
    }
    route.preValidation = [check, ...[route.preValidation ?? []].flat()]
  })
}

/** A static page and a per-connection child each have the query string for their own. */
function isOurQuery({ ws, params, routeOptions, server }: FastifyRequest): boolean {
  if (!ws) return routeOptions.config.access !== 'public'
  const { directory } = server.gateway
  const { name } = params as { name?: string }
  return (name === undefined ? directory.list()[0] : directory.find(name))?.traits.mode === 'shared'
}

export default fp(nearMisses, { name: 'linegate-near-misses', dependencies: ['linegate-gateway'] })

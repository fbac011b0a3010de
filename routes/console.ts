import { fileURLToPath } from 'node:url'
import type { FastifyInstance } from 'fastify'

const FILES = fileURLToPath(new URL('../web', import.meta.url))

/** A child's output is on this page, so even a fault in the console must not be able to run it or send it away. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ')

export async function consoleRoutes(app: FastifyInstance): Promise<void> {
  const options = { config: { access: 'public' }, schema: { hide: true } } as const

  // Relative, like every URL in the page, so that it holds under any prefix.
  app.get('/console', options, (_request, reply) => reply.redirect('./console/'))

  app.get<{ Params: { '*': string } }>('/console/*', options, (request, reply) => {
    reply.header('content-security-policy', POLICY).header('referrer-policy', 'no-referrer')
    return reply.sendFrom(FILES, request.params['*'])
  })
}

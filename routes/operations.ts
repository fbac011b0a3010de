import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { GatewayError } from '../src/core/errors.js'
import { AnyObject, answers, inMediaTypes, Probe, Reloaded } from './responses.js'

/** Routes about the gateway itself. */
export async function operationRoutes(app: FastifyInstance): Promise<void> {
  const { gateway } = app
  const probe = answers({ 200: Probe })

  app.get(
    '/healthz',
    { config: { access: 'public' }, schema: { summary: 'The gateway is alive', response: probe } },
    () => ({
      status: 'ok',
    }),
  )

  app.get(
    '/readyz',
    { config: { access: 'public' }, schema: { summary: 'The gateway takes traffic', response: probe } },
    () => {
      if (gateway.isClosing) throw new GatewayError('shutting_down', 'The gateway is stopping. Use another.')
      const unready = gateway.extensions.find((extension) => extension.unready)?.unready
      if (unready) throw new GatewayError('not_ready', unready)
      return { status: 'ready' }
    },
  )

  app.get(
    '/metrics',
    {
      config: { access: 'metrics' },
      schema: {
        summary: 'Prometheus metrics',
        response: answers({ 200: inMediaTypes({ 'text/plain': Type.String() }) }),
      },
    },
    async ({ grant }, reply) => {
      const { type, text } = await app.scrapeGateway(grant)
      return reply.type(type).send(text)
    },
  )

  app.get(
    '/openapi.json',
    { config: { access: 'token' }, schema: { summary: 'This document', response: answers({ 200: AnyObject }) } },
    () => app.swagger(),
  )

  app.post(
    '/v1/reload',
    {
      config: { access: 'control' },
      schema: { summary: 'Reread the configuration', response: answers({ 200: Reloaded }) },
    },
    ({ grant }) => {
      if (!grant.isRestricted) return app.reloadGateway()
      throw new GatewayError('forbidden', 'A reload may touch any process. Use a token that is not limited to some.')
    },
  )
}

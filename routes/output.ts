import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { capabilityOf } from '../src/process/process.js'
import {
  countParameter,
  durationParameter,
  milliseconds,
  PositionQuery,
  ProcessParams,
  positionOf,
  processOf,
} from './parameters.js'
import { answers, OutputPage } from './responses.js'

const PageQuery = Type.Object({
  ...PositionQuery.properties,
  limit: countParameter('The most events on the page; 1000 by default.', 1, 10_000),
  wait: durationParameter('How long to wait for a first event.'),
})

export async function outputRoutes(app: FastifyInstance): Promise<void> {
  app.get<{ Querystring: Static<typeof PageQuery> }>(
    '/v1/processes/:name/output',
    {
      config: { access: 'read' },
      schema: {
        summary: 'Read a page of the output log',
        params: ProcessParams,
        querystring: PageQuery,
        response: answers({ 200: OutputPage }),
      },
    },
    async (request, reply) => {
      const history = capabilityOf(processOf(request), 'history')
      const { query, grant } = request
      const wanted = {
        ...positionOf(query, 'stdout,stderr'),
        limit: query.limit ?? 1000,
        wait: milliseconds(query.wait, 0),
      }
      const waiting = new AbortController()
      const stopWaiting = (): void => waiting.abort()
      const poll = { grant, shutdown: stopWaiting, cut: stopWaiting }
      app.streams.add(poll)
      reply.raw.on('close', stopWaiting)
      try {
        const page = await history.page(wanted, waiting.signal)
        return reply.type('application/json; charset=utf-8').header('cache-control', 'no-store').send(page)
      } finally {
        app.streams.delete(poll)
      }
    },
  )
}

import { Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { type Capabilities, capabilityOf } from '../src/process/process.js'
import { bodyOf, jsonFieldOf } from './body.js'
import { ProcessParams as params, processOf } from './parameters.js'
import { Accepted, answers, Cleared, DeadMessageList } from './responses.js'

export async function deadLetterRoutes(app: FastifyInstance): Promise<void> {
  const url = '/v1/processes/:name/dead-letters'

  app.get(
    url,
    {
      config: { access: 'read' },
      schema: {
        summary: 'List the messages that were given up on',
        params,
        response: answers({ 200: DeadMessageList }),
      },
    },
    async (request) => ({ deadLetters: await lettersOf(request).list() }),
  )

  app.post(
    `${url}/retry`,
    {
      config: { access: 'write' },
      schema: {
        summary: 'Send dead letters again: those with these ids, or with no body all',
        params,
        accepts: { 'application/json': Type.Object({ ids: Type.Optional(Type.Array(Type.Integer())) }) },
        response: answers({ 202: Accepted }),
      },
    },
    async (request, reply) => {
      const letters = lettersOf(request)
      const isForAll = /^\s*(\{\s*\}\s*)?$/.test(bodyOf(request).toString('latin1'))
      const ids = isForAll ? undefined : jsonFieldOf(request, 'ids', idsIn, '{"ids":[1,2]}, or no body for all')
      const accepted = await letters.retry(ids)
      reply.code(202)
      return { accepted }
    },
  )

  app.delete(
    url,
    {
      config: { access: 'control' },
      schema: { summary: 'Forget the dead letters', params, response: answers({ 200: Cleared }) },
    },
    async (request) => ({ cleared: await lettersOf(request).clear() }),
  )
}

function lettersOf(request: FastifyRequest): Capabilities['deadLetters'] {
  return capabilityOf(processOf(request), 'deadLetters')
}

function idsIn(value: unknown): number[] | undefined {
  return Array.isArray(value) && value.every(Number.isSafeInteger) ? value : undefined
}

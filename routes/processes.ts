import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { signalNamed } from '../src/config/process-schema.js'
import { capabilityOf } from '../src/process/process.js'
import { fieldOf, jsonFieldOf } from './body.js'
import { ProcessParams, processOf } from './parameters.js'
import { answers, ProcessDetails, ProcessList, ProcessStatus } from './responses.js'

export async function processRoutes(app: FastifyInstance): Promise<void> {
  const forOne = { params: ProcessParams, response: answers({ 200: ProcessStatus }) }

  app.get(
    '/v1/processes',
    { config: { access: 'read' }, schema: { summary: 'List the processes', response: answers({ 200: ProcessList }) } },
    async ({ grant }) => {
      const visible = app.gateway.directory.list().filter(({ name }) => grant.mayReach(name))
      return { processes: await Promise.all(visible.map((process) => process.status())) }
    },
  )

  app.get(
    '/v1/processes/:name',
    { config: { access: 'read' }, schema: { summary: "Read a process's state and ledger", ...forOne } },
    (request, reply) => {
      // The body cannot say so: an older gateway relays a newer owner's status, and yet drops the keys.
      reply.header('idempotency-supported', 'true')
      return processOf(request).status()
    },
  )

  app.get(
    '/v1/processes/:name/details',
    {
      config: { access: 'read' },
      schema: {
        summary: "Read a process's CPU, memory and reply times, and with the control scope its command",
        params: ProcessParams,
        response: answers({ 200: ProcessDetails }),
      },
    },
    async (request) => {
      const { command, ...figures } = await processOf(request).details()
      return request.grant.has('control') ? { command, ...figures } : figures
    },
  )

  for (const action of ['start', 'stop', 'restart'] as const) {
    app.post(
      `/v1/processes/:name/${action}`,
      {
        config: { access: 'control' },
        schema: { summary: `Make a process ${action}, and answer once it has`, ...forOne },
      },
      async (request) => {
        const process = processOf(request)
        await process.control(action)
        return process.status()
      },
    )
  }

  app.post(
    '/v1/processes/:name/scale',
    {
      config: { access: 'control' },
      schema: {
        summary: 'Set the number of replicas, and answer once it holds',
        accepts: { 'application/json': Type.Object({ replicas: Type.Integer({ minimum: 0 }) }) },
        ...forOne,
      },
    },
    async (request) => {
      const process = processOf(request)
      const countIn = (value: unknown): number | undefined => (typeof value === 'number' ? value : undefined)
      await capabilityOf(process, 'replicas').scale(jsonFieldOf(request, 'replicas', countIn, '{"replicas":4}'))
      return process.status()
    },
  )

  const accepts = { 'application/json': Type.Object({ signal: Type.String() }) }
  app.post(
    '/v1/processes/:name/signal',
    { config: { access: 'control' }, schema: { summary: 'Send the child a signal', accepts, ...forOne } },
    async (request) => {
      const process = processOf(request)
      await capabilityOf(process, 'signals').send(fieldOf(request, 'signal', signalNamed, '{"signal":"SIGHUP"}'))
      return process.status()
    },
  )
}

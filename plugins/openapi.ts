import swagger from '@fastify/swagger'
import type { FastifyInstance, FastifySchema } from 'fastify'
import fp from 'fastify-plugin'
import { VERSION } from '../src/core/version.js'

declare module 'fastify' {
  interface FastifySchema {
    /** The body's schema by media type. It only documents: bodies reach the handlers as bytes. */
    accepts?: Record<string, object>
    /** It takes an `Idempotency-Key`. This only documents, so that a request without one pays nothing. */
    idempotent?: boolean
  }
}

const KEY_PURPOSE = 'A repeat with the same key sends nothing, and gets the answer of the first.'
const KEY_HEADER = {
  type: 'object',
  properties: { 'Idempotency-Key': { type: 'string', minLength: 1, maxLength: 255, description: KEY_PURPOSE } },
}
const REPLAY_HEADER = { 'Idempotent-Replayed': { type: 'string', enum: ['true'], description: 'This was a repeat.' } }

function withKeyHeaders(schema: FastifySchema): FastifySchema {
  const answers = Object.entries(schema.response as Record<string, object>)
  const response = Object.fromEntries(answers.map(([status, one]) => [status, { ...one, headers: REPLAY_HEADER }]))
  return { ...schema, headers: KEY_HEADER, response }
}

/** Builds the OpenAPI document from the routes' schemas and access rules. */
async function openApi(app: FastifyInstance): Promise<void> {
  // Response schemas only document, too: a compiled serializer would drop what they leave out, in silence.
  app.setSerializerCompiler(() => JSON.stringify)
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'linegate', version: VERSION, description: "Child processes' stdin and stdout on the network." },
      servers: [{ url: app.prefix || '/' }],
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
    },
    transform({ schema: { accepts, idempotent, ...plain } = {}, url, route }) {
      const schema = idempotent ? withKeyHeaders(plain) : plain
      const access = route.config?.access ?? 'token'
      const content = Object.fromEntries(Object.entries(accepts ?? {}).map(([type, body]) => [type, { schema: body }]))
      const security = access === 'public' ? [] : [{ token: access === 'token' ? [] : [access] }]
      return { url, schema: { ...schema, security, ...(accepts && { body: { content } }) } }
    },
  })
}

export default fp(openApi, { name: 'linegate-openapi' })

import type { FastifyInstance, FastifySchemaValidationError } from 'fastify'
import fp from 'fastify-plugin'

/** As much of JSON Schema as a query parameter needs. */
interface Parameter {
  type: 'string' | 'integer'
  enum?: string[]
  pattern?: string
  minLength?: number
  maxLength?: number
  minimum?: number
  maximum?: number
}

type Query = Record<string, unknown>
type Verdict = true | { error: FastifySchemaValidationError[] }

const KEYWORDS = ['type', 'description', 'enum', 'pattern', 'minLength', 'maxLength', 'minimum', 'maximum']

/** Checks query strings against the routes' schemas. Loading Ajv and compiling with it took a fifth of the start-up. */
async function parameters(app: FastifyInstance): Promise<void> {
  app.setValidatorCompiler<{ properties: Record<string, Parameter>; required?: string[] }>(({ schema, httpPart }) => {
    // The router has seen to it that a path's parameters are there, and are text.
    if (httpPart === 'params') return () => true
    if (httpPart !== 'querystring' || schema.required?.length) throw new Error('only optional queries are validated')
    const readers = Object.entries(schema.properties).map(([name, parameter]) => ({ name, read: readerOf(parameter) }))
    return (query: Query): Verdict => {
      for (const { name, read } of readers) {
        const given = query[name]
        if (given === undefined) continue
        // One that is given twice is a list.
        const value = typeof given === 'string' ? read(given) : undefined
        if (value === undefined) return { error: [failureOf(name)] }
        query[name] = value
      }
      return true
    }
  })
}

/** The reader gives undefined for text that the schema rules out. */
function readerOf(parameter: Parameter): (text: string) => string | number | undefined {
  const unknown = Object.keys(parameter).find((keyword) => !KEYWORDS.includes(keyword))
  if (unknown) throw new Error(`the keyword ${unknown} of a parameter would not be checked`)
  const { minimum = Number.NEGATIVE_INFINITY, maximum = Number.POSITIVE_INFINITY, minLength = 0, maxLength } = parameter
  if (parameter.type === 'integer') {
    return (text) => {
      const number = text === '' ? Number.NaN : Number(text)
      return Number.isInteger(number) && number >= minimum && number <= maximum ? number : undefined
    }
  }
  const pattern = parameter.pattern === undefined ? undefined : new RegExp(parameter.pattern, 'u')
  return (text) => {
    const length = maxLength !== undefined && text.length > maxLength ? [...text].length : text.length
    const fits = length >= minLength && length <= (maxLength ?? length)
    return fits && (pattern?.test(text) ?? true) && (parameter.enum?.includes(text) ?? true) ? text : undefined
  }
}

function failureOf(name: string): FastifySchemaValidationError {
  return { instancePath: `/${name}`, schemaPath: '', keyword: 'type', params: {}, message: 'is not valid' }
}

export default fp(parameters, { name: 'linegate-parameters' })

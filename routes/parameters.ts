import { type Static, type TOptional, type TString, type TUnsafe, Type } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import { DURATION, LONGEST_DURATION_MS } from '../src/config/units.js'
import { GatewayError } from '../src/core/errors.js'
import type { From } from '../src/output/history.js'
import type { Process } from '../src/process/process.js'

/** A description here is also the remedy that a client reads when it gets the parameter wrong. */

export const ProcessParams = Type.Object({ name: Type.String({ description: "The process's name." }) })
export const AddressParams = Type.Object({ address: Type.String({ description: 'An address.' }) })

export function durationParameter(purpose: string): TOptional<TString> {
  const description = `${purpose} Give ${DURATION.example}.`
  return Type.Optional(Type.String({ pattern: DURATION.pattern.source, description }))
}

export function choiceParameter<const T extends string>(purpose: string, choices: T[]): TOptional<TUnsafe<T>> {
  return Type.Optional(
    Type.Unsafe<T>({ type: 'string', enum: choices, description: `${purpose} Give ${choices.join(' or ')}.` }),
  )
}

export function countParameter(purpose: string, minimum: number, maximum?: number): TOptional<TUnsafe<number>> {
  const description = `${purpose} Give a whole number from ${minimum}${maximum ? ` to ${maximum}` : ''}.`
  return Type.Optional(
    Type.Unsafe<number>({ type: 'integer', minimum, maximum: maximum ?? Number.MAX_SAFE_INTEGER, description }),
  )
}

export const TimeoutQuery = Type.Object({ timeout: durationParameter('How long to wait; 30s by default.') })
export const RequestTimeout = durationParameter('How long to wait for the reply; 60s by default.')
export const DEFAULT_TIMEOUT_MS = 30_000
export const DEFAULT_REQUEST_TIMEOUT_MS = 60_000

export const LONGEST_KEY = 255
export const OrderingKey = Type.Optional(
  Type.String({
    minLength: 1,
    maxLength: LONGEST_KEY,
    description: `Messages with the same key are handled one replica at a time, in order. Give one of 1 to ${LONGEST_KEY} characters.`,
  }),
)

export const DeliveryQuery = Type.Object({
  wait: choiceParameter('Answers only once the messages have been read, or with ack answered.', ['delivered']),
  ...TimeoutQuery.properties,
})

export const PositionQuery = Type.Object({
  after: countParameter('Begins after this seq.', 0),
  epoch: Type.Optional(Type.String({ description: 'The epoch that `after` belongs to. Give it once.' })),
  tail: countParameter('Begins this many lines from the end.', 0),
  streams: Type.Optional(
    Type.String({
      pattern: '^(std(out|err)(,std(out|err))?|none)$',
      description: 'Give stdout, stderr, stdout,stderr or none.',
    }),
  ),
})

export function milliseconds(duration: string | undefined, otherwise: number): number {
  const parsed = duration === undefined ? otherwise : (DURATION.parse(duration) as number)
  if (parsed <= LONGEST_DURATION_MS) return parsed
  throw new GatewayError(
    'bad_request',
    `${duration} is too long to wait. Give at most ${DURATION.format(LONGEST_DURATION_MS)}.`,
  )
}

/** How long to wait for delivery, if at all. */
export function deliveryWait({ wait, timeout }: Static<typeof DeliveryQuery>): number | undefined {
  return wait ? milliseconds(timeout, DEFAULT_TIMEOUT_MS) : undefined
}

export function positionOf({ after, epoch, tail, streams }: Static<typeof PositionQuery>, otherwise: string): From {
  const names = streams ?? otherwise
  return { after, epoch, tail, streams: { stdout: names.includes('stdout'), stderr: names.includes('stderr') } }
}

/** A token learns nothing of the names beyond its reach, not even whether they exist. */
export function processOf(request: FastifyRequest): Process {
  const { grant, server, params } = request
  const { name } = params as Static<typeof ProcessParams>
  grant.requireReach(name)
  return server.gateway.find(name, grant)
}

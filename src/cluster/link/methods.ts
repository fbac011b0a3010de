import type { RequestSpec } from '../../child/protocol.js'
import type { DeadLetter, FlushMode, OutputDropReason, ProcessDetails, ProcessStatus, Tally } from '../../core/wire.js'
import type { Idempotency, Outcome } from '../../input/idempotency.js'
import type { Position } from '../../output/entry.js'
import type { PageQuery } from '../../output/page.js'
import type { Action, SendOptions } from '../../process/process.js'
import type { Failure } from '../../routing/delivery.js'
import type { PeerStatus } from '../nats/peer-status.js'

/** What one gateway has counted for its own subscribers to another's process. */
export interface Part {
  subscribers: number
  output: Tally
  drops: Record<OutputDropReason, number>
}

/** Where a process's log stands. */
export interface LogHead {
  epoch: string
  end: Position
  /** JetStream has, or has had, all before this. */
  stored: Position
  /** Set while the process has ended and no run is due. */
  ended?: 'exited' | 'failed' | undefined
  /** Why JetStream takes none of it, if that is more than an outage. */
  refusal?: string | undefined
}

export interface Report {
  epoch: string
  /** Some subscriber there may hold the child up. */
  isBlocking: boolean
  /** The first event that the gateway has yet to read, if it has begun. */
  next: number | undefined
  part: Part
}

/** One gateway's part in a pool's status. It has `own` if it runs replicas. */
export interface PoolPart {
  replays: number
  output: Part
  own: ProcessStatus | undefined
}

export type JobOutcome = [wait: number, index: number, outcome: Outcome]

type On<Args, Result = undefined> = { args: { name: string } & Args; result: Result }

/** The progress with which a call says that its idempotency key is a repeat. */
export const REPLAYED = -1

/** What gateways ask of each other. `count` is the number of messages in a call's body. */
export interface Methods {
  status: On<{ report: Report }, PeerStatus>
  details: On<unknown, ProcessDetails>
  control: On<{ action: Action }>
  signal: On<{ signal: NodeJS.Signals }>
  send: On<{ count: number } & SendOptions>
  scale: On<{ count: number }>
  /** The list is the body, as JSON. */
  listDeadMessages: On<unknown>
  retryDeadMessages: On<{ ids: number[] | undefined }, number>
  clearDeadMessages: On<unknown, number>
  write: On<unknown, number>
  flush: On<{ timeout: number }, number>
  closeInput: On<{ timeout: number }, number>
  setFlushMode: On<{ mode: FlushMode }>
  request: On<{ count: number } & Omit<RequestSpec, 'messages'>>
  page: On<{ query: PageQuery }>
  follow: On<{ report: Report; summon: boolean }, LogHead>
  /** Opens a socket's way in, and lasts until it is cancelled. */
  openFeed: On<{ feed: number; isRaw: boolean }>
  /** Progress says that it is accepted. With `receipt` it lasts until it is delivered, or gives why it was dropped. */
  feed: {
    args: {
      feed: number
      count: number
      awaited: boolean
      receipt: boolean
      key?: string | undefined
      idempotency?: Idempotency | undefined
    }
    result: string | undefined
  }
  /** Progress of 0 says that it is in the owner's queue, and more that so many are delivered. */
  ship: { args: { address: string; count: number; isWatched: boolean }; result: Failure | undefined }
  ask: { args: { address: string; timeout: number; idempotency?: Idempotency | undefined }; result: undefined }
  /** A REST caller's messages to an address, if they have a key. */
  tell: {
    args: { address: string; count: number; awaitFor: number | undefined; idempotency: Idempotency }
    result: number
  }
  deadLetters: { args: undefined; result: DeadLetter[] }
  /** Only gateways whose lease says `knowsPools` have these. */
  poolPart: On<unknown, PoolPart | undefined>
  poolDetails: On<unknown, ProcessDetails | undefined>
  poolCommand: On<{ command: { action?: Action; scale?: number; signal?: NodeJS.Signals } }>
  poolOutcomes: { args: { outcomes: JobOutcome[] }; result: undefined }
  shutdown: { args: { cause: string }; result: undefined }
}

export type Method = keyof Methods

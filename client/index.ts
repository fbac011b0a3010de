export type {
  AddressEntry,
  DeadLetter,
  GapEvent,
  HelloEvent,
  LineEvent,
  LogEvent,
  MessageDeadLetter,
  OutputPage,
  ProcessDetails,
  ProcessStatus,
  ReloadResult,
  ReplicaStatus,
  StateEvent,
  StopCause,
} from '../src/core/wire.js'
export { Client } from './client.js'
export { LinegateError } from './errors.js'
export type { Receipt, Session, StreamEvent } from './types.js'

import type { ProcessConfig } from '../config/schema.js'

/** How a run takes from the queue. With none of these, it takes all that its pipe has room for. */
export interface InputPolicy {
  /** A message enters the pipe only when the pipe is empty. */
  isPaced: boolean
  ack: Pick<NonNullable<ProcessConfig['ack']>, 'window' | 'timeout' | 'attempts'> | null
  /** Other runs take from the same queue. */
  isReplica: boolean
  /** It takes one message whenever it waits for input, since nothing else says that it is free. */
  takesWhenWaiting: boolean
  /** Each message is written behind a Content-Length header. */
  isFramed: boolean
}

export function policyOf({ stdin, ack, replicas, protocol, framing }: ProcessConfig): InputPolicy {
  const takesWhenWaiting = replicas !== null && ack === null && protocol === 'lines'
  const isFramed = framing === 'content-length'
  return { isPaced: stdin.pace || takesWhenWaiting, ack, isReplica: replicas !== null, takesWhenWaiting, isFramed }
}

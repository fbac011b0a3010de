interface Details {
  statusCode?: number
  retryAfter?: number | undefined
  cause?: unknown
}

/**
 * A call that failed. `code` is the gateway's, or one of the client's own:
 * `no_connection` (nothing happened), `fate_unknown` (it may have), `no_session`, `bad_response` and `bad_option`.
 */
export class LinegateError extends Error {
  override readonly name = 'LinegateError'
  readonly code: string
  /** The HTTP status, if there was an answer. */
  readonly statusCode: number | undefined
  /** Milliseconds after which the gateway invites another try. */
  readonly retryAfter: number | undefined

  constructor(code: string, message: string, { statusCode, retryAfter, cause }: Details = {}) {
    super(message, cause === undefined ? {} : { cause })
    this.code = code
    this.statusCode = statusCode
    this.retryAfter = retryAfter
  }
}

export function hasCode(error: unknown, ...codes: string[]): error is LinegateError {
  return error instanceof LinegateError && codes.includes(error.code)
}

/** Whether a failed send may have arrived. A cluster's `unreachable` covers both cases, and only its words tell which. */
export function mayHaveArrived(error: unknown): error is LinegateError {
  if (hasCode(error, 'unreachable')) return !/^Not sent|nothing was sent/.test(error.message)
  return hasCode(error, 'fate_unknown')
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** A failure that may be over by the next try. */
export function isRetryable(error: unknown): error is LinegateError {
  if (!(error instanceof LinegateError)) return false
  return error.code === 'no_connection' || error.statusCode === 429 || (error.statusCode ?? 0) >= 500
}

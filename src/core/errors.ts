const STATUS_OF = {
  bad_request: 400,
  bad_config: 400,
  invalid_json: 400,
  invalid_text: 400,
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  unknown_process: 404,
  unknown_address: 404,
  method_not_allowed: 405,
  not_running: 409,
  per_connection: 409,
  replicated: 409,
  not_replicated: 409,
  older_gateway: 409,
  other_gateway: 409,
  wrong_protocol: 409,
  address_taken: 409,
  no_config_file: 409,
  reply_evicted: 410,
  too_large: 413,
  unsupported_media_type: 415,
  key_reused: 422,
  upgrade_required: 426,
  queue_full: 429,
  not_implemented: 501,
  dropped: 502,
  process_exited: 502,
  reply_too_large: 502,
  too_many_connections: 503,
  too_many_instances: 503,
  shutting_down: 503,
  not_ready: 503,
  unreachable: 503,
  timeout: 504,
  storage_failed: 507,
} as const

export type ErrorCode = keyof typeof STATUS_OF

/** A refusal that a client can act on. Its message names the cause and the remedy. */
export class GatewayError extends Error {
  readonly statusCode: number

  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message)
    this.statusCode = STATUS_OF[code]
  }
}

export function isErrorCode(code: string): code is ErrorCode {
  return Object.hasOwn(STATUS_OF, code)
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

export function errnoOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code
}

/** Quotes text from outside for a message, cut short. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text)
}

/** At most so many bytes as text, marked if there were more. */
export function excerpt(bytes: Buffer, most: number): string {
  return bytes.toString('utf8', 0, most) + (bytes.length > most ? '…' : '')
}

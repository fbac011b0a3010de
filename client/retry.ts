import type { IdempotencyStatus, ProcessStatus } from '../src/core/wire.js'
import { delay } from './delay.js'
import { hasCode, isRetryable, LinegateError, messageOf } from './errors.js'
import type { Call, Transport } from './transport.js'
import type { RetryOptions } from './types.js'

const PAUSE_MS = { min: 50, max: 1000 }
const PROBE_MS = 5000
/** Half of the keys that a pool remembers. */
const SAFE_POOL_KEYS = 50_000
/** These come only after the gateway has looked the key up, so they hold for the first try too. */
const VERDICTS = [
  'timeout',
  'dropped',
  'queue_full',
  'process_exited',
  'reply_too_large',
  'reply_evicted',
  'key_reused',
]

/** A process's keys before the first try, and how many messages it had taken. */
type Baseline = IdempotencyStatus & { sent: number }

export function withIdempotencyKey(call: Call, key: string | undefined): Call {
  if (key === undefined) return call
  // `fetch` trims a header, and its refusal of one would look like a lost connection.
  if (/^(?! )[\x20-\x7e]{1,255}(?<! )$/.test(key))
    return { ...call, headers: { ...call.headers, 'idempotency-key': key } }
  throw new LinegateError(
    'bad_option',
    'An idempotency key is 1 to 255 printable ASCII characters, with no space at its ends.',
  )
}

/** A POST to a process that is made again if its answer is lost, but only to a gateway that still has its key. */
export class RetryingPost {
  readonly #http: Transport
  readonly #process: string
  readonly #options: RetryOptions

  constructor(http: Transport, processPath: string, options: RetryOptions) {
    this.#http = http
    this.#process = processPath
    this.#options = options
  }

  async text(route: string, call: Call): Promise<string> {
    const { idempotencyKey, retryFor = 0, onRetry } = this.#options
    const path = `${this.#process}/${route}`
    const before = retryFor > 0 ? await this.#keysIfReadable(performance.now() + retryFor) : undefined
    const keyed = withIdempotencyKey(call, idempotencyKey ?? (before && randomKey()))
    let lost: LinegateError
    try {
      return await this.#http.text(path, keyed)
    } catch (error) {
      if (!(before && hasCode(error, 'fate_unknown'))) throw error
      lost = error
    }
    onRetry?.(lost)
    const deadline = performance.now() + retryFor
    for (let pause = PAUSE_MS.min; performance.now() < deadline; pause = Math.min(pause * 2, PAUSE_MS.max)) {
      await delay(Math.min(pause, deadline - performance.now()))
      const answer = await this.#tryAgain(path, keyed, before)
      if (answer !== undefined) return answer
    }
    throw this.#unknown('It could not be confirmed in the time allowed for retries.', lost)
  }

  /** Undefined if the gateway is still out of reach. */
  async #tryAgain(path: string, call: Call, before: Baseline): Promise<string | undefined> {
    const remembers = await this.#remembers(before)
    if (remembers === undefined) return undefined
    if (!remembers) throw this.#unknown('It was not sent again, since the gateway has restarted or forgotten its key.')
    let outcome: string | LinegateError
    try {
      outcome = await this.#http.text(path, call)
    } catch (error) {
      if (hasCode(error, ...VERDICTS)) outcome = error
      else if (hasCode(error, 'fate_unknown') || isRetryable(error)) return undefined
      else throw this.#unknown(`A retry was refused: ${messageOf(error)}`, error)
    }
    // The gateway may have been replaced between the check and the retry.
    if (!(await this.#remembers(before))) {
      throw this.#unknown('It was sent again, perhaps to a gateway that had restarted, so it may have arrived twice.')
    }
    if (typeof outcome === 'string') return outcome
    throw outcome
  }

  async #remembers(before: Baseline): Promise<boolean | undefined> {
    let status: ProcessStatus
    try {
      status = await this.#status()
    } catch (error) {
      if (isRetryable(error)) return undefined
      throw this.#unknown(`It could not be confirmed: ${messageOf(error)}`, error)
    }
    if (status.state === 'unreachable') return undefined
    const now = status.idempotency
    // A pool does not count evictions, but each newer key came with a message.
    if (status.pool && Math.min(status.ledger.stdin.sent - before.sent, now?.keys ?? 0) > SAFE_POOL_KEYS) return false
    // The oldest keys are evicted first, so ours is safe while many older ones remain.
    return now?.epoch === before.epoch && now.evicted.keys - before.evicted.keys <= before.keys / 2
  }

  /** Undefined for a gateway that ignores keys, and for a token that may only write. */
  async #keysIfReadable(deadline: number): Promise<Baseline | undefined> {
    try {
      const { idempotency, ledger } = await this.#status()
      return idempotency && { ...idempotency, sent: ledger?.stdin.sent }
    } catch (error) {
      if (error instanceof LinegateError && error.statusCode === 403) return undefined
      if (!isRetryable(error) || performance.now() >= deadline) throw error
      await delay(PAUSE_MS.max / 4)
      return this.#keysIfReadable(deadline)
    }
  }

  /** Without `idempotency` if the gateway that answers would not pass a key on to the process's own. */
  async #status(): Promise<ProcessStatus> {
    const response = await this.#http.open(this.#process, { signal: AbortSignal.timeout(PROBE_MS) })
    const status = this.#http.parse<ProcessStatus>(await this.#http.read(response))
    if (!response.headers.has('idempotency-supported')) delete status.idempotency
    return status
  }

  #unknown(detail: string, cause?: unknown): LinegateError {
    const message = `No answer came from ${this.#http.base}, so it is unknown whether this arrived. ${detail}`
    return new LinegateError('fate_unknown', message, { cause })
  }
}

/** `randomUUID` is missing from pages that are served over plain HTTP. */
export function randomKey(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join('-')
}

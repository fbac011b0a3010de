import { Random } from './random.js'

export const NO_KEY = '-'
const KEYS = [NO_KEY, NO_KEY, 'a', 'b', 'c', 'd']
const LARGEST_BATCH = 40

/** Sends one pool numbered jobs, and keeps its own record of what the gateway answered. */
export class PoolClient {
  /** Each accepted message, as its text. */
  accepted = []
  /** Each request that the gateway may have sent, as `{ text, reply }`. A failed one has no reply. */
  requests = []
  deadLetters = []
  #numbered = 0

  /** `badKinds` are the jobs on which the worker fails. */
  constructor(name, seed, badKinds) {
    Object.assign(this, { name, badKinds, random: new Random(`${seed} ${name} jobs`) })
  }

  /** One at a time, so that the numbers are accepted in order. */
  async post(gateway) {
    const key = this.random.pick(KEYS)
    const lines = Array.from({ length: 1 + this.random.below(LARGEST_BATCH) }, () => this.#job(key, this.#nextKind()))
    const query = key === NO_KEY ? '' : `?key=${key}`
    const { status, text } = await gateway.post(`${this.name}/messages${query}`, lines.join('\n'))
    if (status === 202) this.accepted.push(...lines)
    else if (status !== 409) throw new Error(`a post to ${this.name} got ${status}: ${text}`)
  }

  async ask(gateway) {
    const job = this.#job(NO_KEY, 'request')
    const { status, text } = await gateway.post(`${this.name}/requests?timeout=50s`, job)
    if (![200, 409, 502].includes(status)) throw new Error(`a request to ${this.name} got ${status}: ${text}`)
    this.requests.push({ text: job, reply: status === 200 ? text : undefined })
  }

  /** Only while nothing is pending. They are cleared, so that a long run stays within their bound. */
  async collectDeadLetters(gateway) {
    this.deadLetters.push(...(await gateway.get(`${this.name}/dead-letters`)).json.deadLetters)
    await gateway.request('DELETE', `${this.name}/dead-letters`)
  }

  #job(key, kind) {
    return `${key} ${++this.#numbered} ${kind}`
  }

  #nextKind() {
    const draw = this.random.below(300)
    return draw === 0 ? this.random.pick(this.badKinds) : draw < 8 ? 'slow' : 'quick'
  }
}

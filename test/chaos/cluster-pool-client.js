import { setTimeout as pause } from 'node:timers/promises'
import { eventually } from '../support/wait.js'
import { NO_KEY } from './pool-client.js'
import { Random } from './random.js'

export const POOL = 'jobs'
const LARGEST_BATCH = 12

/** Sends numbered jobs through every gateway, and keeps its own record of what they answered. */
export class ClusterPoolClient {
  /** Jobs, by what the answer said: stored, not stored, or no telling. */
  accepted = []
  refused = []
  inDoubt = []
  #numbered = 0
  /** The number of the newest job that has been accepted. */
  #newest = 0

  /** `gateways` has the present gateway of each node. */
  constructor(seed, gateways) {
    Object.assign(this, { gateways, random: new Random(`${seed} cluster pool jobs`) })
  }

  /** Sends until `work` is over. */
  async during(work) {
    let isOver = false
    const feed = async (node) => {
      for (; !isOver; await pause(30)) await this.#send(node)
    }
    const feeding = Promise.all(Object.keys(this.gateways).map(feed))
    await Promise.all([
      feeding,
      work().finally(() => {
        isOver = true
      }),
    ])
  }

  /** Settles once some jobs have been accepted that are not yet made. */
  untilMore() {
    const enough = this.#numbered + 100
    return eventually(() => this.#newest >= enough)
  }

  /** Half of the sends have an idempotency key, and are tried on other gateways until one accepts. */
  async #send(node) {
    const { random, gateways } = this
    const jobs = Array.from({ length: 1 + random.below(LARGEST_BATCH) }, () => this.#job())
    const last = this.#numbered
    if (random.below(2) === 0) this[await fateOf(gateways[node], jobs, {})].push(...jobs)
    else {
      const nodes = [node]
      const next = () => gateways[nodes.pop() ?? random.pick(Object.keys(gateways))]
      const headers = { 'idempotency-key': `job-${last}` }
      await eventually(async () => (await fateOf(next(), jobs, headers)) === 'accepted')
      this.accepted.push(...jobs)
    }
    if (this.accepted.at(-1) === jobs.at(-1)) this.#newest = Math.max(this.#newest, last)
  }

  #job() {
    const number = ++this.#numbered
    return `${NO_KEY} ${number} ${number % 150 === 50 ? 'poison' : number % 5 === 0 ? 'slow' : 'quick'}`
  }
}

async function fateOf(gateway, jobs, headers) {
  const answer = await gateway.post(`${POOL}/messages`, jobs.join('\n'), { headers }).catch((error) => {
    if (error instanceof TypeError) return undefined
    throw error
  })
  if (answer?.status === 202) return 'accepted'
  if (answer?.status === 500) throw new Error(`a post got ${answer.text}`)
  return /not sent|nothing was sent/i.test(answer?.text) ? 'refused' : 'inDoubt'
}

// The clients of a gateway that is killed again and again.
import { setTimeout as pause } from 'node:timers/promises'
import { eventually } from '../support/wait.js'

const LONGEST_BODY = 20
/** A subscriber reads so many events a second time, to see that their numbers still name the same ones. */
const OVERLAP = 2000

/** Sends numbered messages under one ordering key, a body at a time. */
export class Sender {
  /** The messages that got 202, and those whose answer was lost. */
  accepted = []
  unknown = []
  problems = []
  replays = 0
  #next = 0
  #body

  /** With `repeats` it has idempotency keys, and sends a body again until it gets 202. */
  constructor(name, key, repeats, random) {
    Object.assign(this, { name, key, repeats, random })
  }

  get isInDoubt() {
    return this.#body !== undefined
  }

  /** Returns whether the gateway answered. */
  async send(gateway) {
    this.#body ??= Array.from({ length: 1 + this.random.below(LONGEST_BODY) }, () => `${this.key} ${this.#next++} job`)
    const body = this.#body
    const headers = this.repeats ? { 'idempotency-key': body[0] } : {}
    const answer = await gateway.post(`${this.name}/messages?key=${this.key}`, body.join('\n'), { headers }).catch(lost)
    if (answer?.status === 429) return pause(20, true)
    if (answer && answer.status !== 202) this.problems.push(`a send got ${answer.status}: ${answer.text}`)
    if (answer?.headers.has('idempotent-replayed')) this.replays++
    if (!answer && this.repeats) return false
    this[answer ? 'accepted' : 'unknown'].push(...body)
    this.#body = undefined
    return answer !== undefined
  }
}

/** Follows one log through every gateway, each time from a little before where it was. */
export class Resumer {
  /** By `seq`, from the first time that it came. */
  events = new Map()
  /** The stated gaps, as far as they hid something that had not come before. */
  gaps = []
  problems = []
  reread = 0
  last = 0
  #epoch

  constructor(name) {
    this.name = name
  }

  /** Settles when the gateway has gone. */
  async follow(gateway) {
    let at = Math.max(0, this.last - OVERLAP)
    const epoch = this.#epoch ? `&epoch=${this.#epoch}` : ''
    const socket = await gateway.socket(`${this.name}/stream?format=json&after=${at}${epoch}`).catch(lost)
    await socket
      ?.find((event) => {
        at = this.#take(event, at)
        return false
      })
      .catch((error) => {
        if (!socket.ended) throw error
      })
  }

  async catchUp(gateway) {
    const { next } = (await gateway.get(`${this.name}/output?tail=1`)).json
    await eventually(() => this.last >= next || this.problems.length > 0)
  }

  /** Gives the position after the event. */
  #take(event, at) {
    if (event.type === 'hello') {
      this.#epoch ??= event.epoch
      if (event.epoch !== this.#epoch) this.problems.push('the epoch changed')
      return at
    }
    const [from, to] = event.type === 'gap' ? [event.from, event.to] : [event.seq, event.seq]
    if (from !== at + 1) this.problems.push(`after ${at} came ${JSON.stringify(event)}`)
    if (event.type !== 'gap') this.#compare(event)
    else if (event.reason !== 'lost') this.problems.push(`a gap had the reason ${event.reason}`)
    else if (to > this.last) this.gaps.push(event)
    this.last = Math.max(this.last, to)
    return to
  }

  #compare({ seq, type, time, text, state, replica }) {
    const [before, now] = [this.events.get(seq), [type, time, replica, text ?? state].join('|')]
    if (before === undefined && seq <= this.last) this.problems.push(`seq ${seq} came after it had been called lost`)
    if (before === undefined) this.events.set(seq, now)
    else if (before === now) this.reread++
    else this.problems.push(`seq ${seq} names two events: ${before} and ${now}`)
  }
}

/** Only a broken connection is expected, and not a wait that ran out. */
function lost(error) {
  if (/^waited /.test(error.message)) throw error
}

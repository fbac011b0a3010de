import { get } from 'node:http'
import WebSocket from 'ws'
import { eventOf } from '../support/wait.js'
import { numberOf } from './messages.js'

export const GAP = 0

/** A subscriber that keeps its own record of a log, across all its connections. */
export class Follower {
  /** By `seq`, from 1: a whole line's number, any other event as it came, or `GAP`. */
  seen = [GAP]
  lines = 0
  #epoch = ''
  #stream
  #closed

  constructor(gateway, name, problems, query = '') {
    Object.assign(this, { gateway, name, problems, query })
  }

  get lastSeq() {
    return this.seen.length - 1
  }

  /** Resumes where it was, over `websocket`, `sse` or `ndjson`. */
  async connect(transport) {
    const position = `after=${this.lastSeq}${this.#epoch && `&epoch=${this.#epoch}`}`
    const url = this.gateway.urlOf(`${this.name}/stream?format=json&${position}${this.query}`)
    this.#stream = await (transport === 'websocket' ? this.#openSocket(url) : this.#openResponse(url, transport))
    // Being cut off is one of the faults; what it costs shows in the record.
    this.#closed = new Promise((resolve) => this.#stream.on('error', () => {}).on('close', resolve))
  }

  pause() {
    this.#stream.pause()
  }

  resume() {
    this.#stream.resume()
  }

  /** With a closing handshake where there is one, so that it reads all that was written to it. */
  leave() {
    if (!(this.#stream instanceof WebSocket)) return this.vanish()
    this.#stream.resume()
    this.#stream.close()
    return this.#closed
  }

  vanish() {
    this.#stream[this.#stream instanceof WebSocket ? 'terminate' : 'destroy']()
    return this.#closed
  }

  async #openSocket(url) {
    const ws = new WebSocket(url.replace('http', 'ws')).on('message', (frame) => this.#take(frame.toString()))
    await eventOf(ws, 'open')
    return ws
  }

  async #openResponse(url, transport) {
    const [prefix, accept] = transport === 'sse' ? ['data:', 'text/event-stream'] : ['', '*/*']
    const [response] = await eventOf(get(url, { agent: false, headers: { accept } }), 'response')
    let unfinished = ''
    return response.setEncoding('utf8').on('data', (text) => {
      const lines = (unfinished + text).split('\n')
      unfinished = lines.pop()
      for (const line of lines) if (line.startsWith(prefix)) this.#take(line.slice(prefix.length))
    })
  }

  #take(json) {
    try {
      this.#record(JSON.parse(json), json)
    } catch (error) {
      this.#complain(`could not use an event (${error.message})`, json)
    }
  }

  #record(event, json) {
    const { type, seq, from, to, text, partial } = event
    if (type === 'hello') {
      this.#epoch = event.epoch
      return
    }
    if ((seq ?? from) !== this.seen.length) this.#complain(`got this after seq ${this.lastSeq}`, json)
    if (type === 'gap') {
      while (this.lastSeq < to) this.seen.push(GAP)
      return
    }
    const isWhole = type === 'line' && !partial
    const n = isWhole ? numberOf(this.name, text) : undefined
    if (isWhole && n === undefined) this.#complain('got a line that was never sent', json)
    if (type === 'line') this.lines++
    this.seen.push(n ?? event)
  }

  #complain(what, json) {
    this.problems.push(`a subscriber of ${this.name} ${what}: ${json.slice(0, 200)}`)
  }
}

import { lineOf } from './messages.js'

const LARGEST_BATCH = 2000

/** Sends one source its numbers in order, and keeps its own record of what the gateway answered. */
export class Feeder {
  /** Every number from 1 to this has been accepted. */
  accepted = 0
  /** The ranges of numbers that the gateway has called delivered. */
  acknowledged = []

  constructor(gateway, name, random) {
    Object.assign(this, { gateway, name, random })
  }

  async open() {
    // The children print nothing on stderr, so no line falls due to this socket.
    this.socket = await this.gateway.socket(`${this.name}/stream?format=json&streams=stderr&slow=skip`)
  }

  /** Returns whether the batch was accepted. If not, its numbers are offered again. */
  async post() {
    const { text, last } = this.#nextBatch()
    const { status, json } = await this.gateway.post(`${this.name}/messages`, text)
    if (status !== 202 && status !== 409 && status !== 429) throw new Error(`a post got ${status}: ${json?.message}`)
    if (status === 202) this.accepted = last
    return status === 202
  }

  /** Like `post`, but over the WebSocket, and it waits until the child has read the batch. */
  async deliver() {
    const { text, first, last } = this.#nextBatch()
    this.socket.items.length = 0
    this.socket.send({ type: 'send', id: first, text })
    const { type, status } = await this.socket.find(({ id }) => id === first)
    if (type === 'ack') this.accepted = last
    if (status === 'delivered') this.acknowledged.push([first, last])
    return type === 'ack'
  }

  #nextBatch() {
    const first = this.accepted + 1
    const lines = Array.from({ length: 1 + this.random.below(LARGEST_BATCH) }, (_, n) => lineOf(this.name, first + n))
    return { text: lines.join('\n'), first, last: this.accepted + lines.length }
  }
}

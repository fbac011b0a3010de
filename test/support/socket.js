import { once } from 'node:events'
import WebSocket from 'ws'
import { limited, PATIENCE_MS } from './wait.js'

/** Things that arrive over time, and ways to wait for them. */
export class Inbox {
  items = []
  ended = false
  #waiters = new Set()

  add(item) {
    this.items.push(item)
    for (const waiter of this.#waiters) waiter()
  }

  end() {
    this.ended = true
    for (const waiter of this.#waiters) waiter()
  }

  /** Settles with the first item that `matches(item, index)`, past or future. A long silence fails it. */
  find(matches, what = matches) {
    let index = 0
    // Made now, so that its stack shows who was waiting.
    const failure = new Error()
    return new Promise((resolve, reject) => {
      const stop = () => {
        clearTimeout(silence)
        this.#waiters.delete(waiter)
      }
      const fail = (how) => {
        stop()
        const last = JSON.stringify(this.items.at(-1))
        failure.message = `waited for ${what}, but it ${how} after ${this.items.length} items, the last ${last}`
        reject(failure)
      }
      const silence = setTimeout(fail, PATIENCE_MS, 'fell silent').unref()
      const waiter = () => {
        while (index < this.items.length && !matches(this.items[index], index)) index++
        if (index >= this.items.length) return this.ended ? fail('ended') : silence.refresh()
        stop()
        resolve(this.items[index])
      }
      this.#waiters.add(waiter)
      waiter()
    })
  }

  /** Settles with the first `count` items. */
  async first(count) {
    await this.find((_, index) => index === count - 1, `${count} items`)
    return this.items.slice(0, count)
  }
}

/**
 * An inbox of frames, with `ws`, `send` and `closed`. Frames are parsed where they are JSON, and binary ones stay
 * buffers. A refused handshake rejects with an error that has `status` and `json`.
 */
export async function openSocket(url, { json = /format=json|\/socket\b/.test(url), ...options } = {}) {
  const ws = new WebSocket(url, { maxPayload: 0, handshakeTimeout: PATIENCE_MS, ...options })
  const inbox = new Inbox()
  ws.on('message', (data, isBinary) => inbox.add(isBinary ? data : json ? JSON.parse(data) : data.toString()))
  const closed = new Promise((resolve) =>
    ws.on('close', (code, reason) => {
      inbox.end()
      resolve({ code, reason: reason.toString() })
    }),
  )
  const refused = new Promise((_, reject) =>
    ws.on('unexpected-response', async (_request, response) => {
      const text = Buffer.concat(await response.toArray()).toString()
      reject(Object.assign(new Error(text), { status: response.statusCode, json: JSON.parse(text) }))
    }),
  )
  await Promise.race([once(ws, 'open'), refused])
  // A reset also shows as close code 1006.
  ws.on('error', () => {})
  const send = (frame) => ws.send(typeof frame === 'string' || Buffer.isBuffer(frame) ? frame : JSON.stringify(frame))
  return Object.assign(inbox, { ws, send, closed: limited(closed, `the close of ${url}`) })
}

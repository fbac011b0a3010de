export interface SseMessage {
  id: string | undefined
  data: string
}

/** Turns the gateway's event stream, cut anywhere, into whole messages. One that a lost connection cut never appears. */
export class SseParser {
  readonly #decoder = new TextDecoder()
  #unfinished = ''
  #id: string | undefined
  #data: string | undefined

  push(bytes: Uint8Array): SseMessage[] {
    // Only the new text is searched, so a long line costs linear time.
    const lines = this.#decoder.decode(bytes, { stream: true }).split('\n')
    lines[0] = this.#unfinished + lines[0]
    this.#unfinished = lines.pop() ?? ''

    const messages: SseMessage[] = []
    for (const line of lines) {
      if (line.startsWith('data:')) this.#data = line.slice('data:'.length)
      else if (line.startsWith('id:')) this.#id = line.slice('id:'.length).trim()
      else if (line === '' && this.#data !== undefined) {
        messages.push({ id: this.#id, data: this.#data })
        this.#data = undefined
      }
    }
    return messages
  }
}

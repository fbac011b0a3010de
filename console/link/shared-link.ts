import type { Client, Receipt, Session } from '../../client/index.js'
import { Feed } from './feed.js'
import type { Link, OutputSink } from './link.js'
import { closeOnceOpen } from './own-session.js'

/**
 * Reads through a feed, and sends through a socket that is open only while a receipt is owed.
 * Waiting for receipts over HTTP would spend the browser's six connections on six messages to a hung child.
 */
export class SharedLink implements Link {
  readonly #closing = new AbortController()
  readonly #connect: () => Promise<Session>
  #outbox: { session: Promise<Session>; owed: number } | undefined

  constructor(client: Client, name: string, output: OutputSink) {
    this.#connect = () => client.connect(name, { streams: [], slow: 'skip' })
    void new Feed(client, name, output, this.#closing.signal).run()
  }

  async send(message: string | Uint8Array): Promise<Receipt> {
    this.#outbox ??= { session: this.#connect(), owed: 0 }
    const outbox = this.#outbox
    outbox.owed++
    try {
      return await (await outbox.session).send(message)
    } finally {
      if (--outbox.owed === 0) this.#closeOutbox()
    }
  }

  close(): void {
    this.#closing.abort()
    this.#closeOutbox()
  }

  #closeOutbox(): void {
    if (this.#outbox) closeOnceOpen(this.#outbox.session)
    this.#outbox = undefined
  }
}

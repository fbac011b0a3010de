import { messageOf } from '../../client/errors.js'
import type { Client, Receipt, Session } from '../../client/index.js'
import type { Link, OutputSink } from './link.js'

/** A child of a per-connection process that belongs to this tab, and ends with the link. */
export class OwnSession implements Link {
  readonly #session: Promise<Session>
  #wanted = true

  constructor(client: Client, name: string, output: OutputSink) {
    output.mark('new session')
    output.note('a child of your own')
    this.#session = client.connect(name, { slow: 'skip', onEvent: (event) => this.#wanted && output.add(event) })
    const ending = this.#session.then(
      async (session) => `session ended: ${(await session.closed).reason}`,
      (error: unknown) => `no session: ${messageOf(error)}`,
    )
    void ending.then((text) => {
      if (!this.#wanted) return
      output.mark(text)
      output.note('ended; press New session for another')
    })
  }

  async send(message: string | Uint8Array): Promise<Receipt> {
    return (await this.#session).send(message)
  }

  close(): void {
    this.#wanted = false
    closeOnceOpen(this.#session)
  }
}

/** One that failed to open has been reported by whoever opened it, and needs no closing. */
export function closeOnceOpen(session: Promise<Session>): void {
  void Promise.allSettled([session]).then(([opened]) => opened.status === 'fulfilled' && opened.value.close())
}

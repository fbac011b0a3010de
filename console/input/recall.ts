const MAX_ENTRIES = 200

/** A shell's history: the arrows walk through what was sent, and come back to the unsent draft. */
export class Recall {
  #entries: string[] = []
  #position = 0
  #draft = ''

  add(text: string): void {
    if (text !== '' && text !== this.#entries.at(-1)) this.#entries = [...this.#entries, text].slice(-MAX_ENTRIES)
    this.#position = this.#entries.length
  }

  older(present: string): string | undefined {
    if (this.#position === this.#entries.length) this.#draft = present
    return this.#position > 0 ? this.#entries[--this.#position] : undefined
  }

  newer(): string | undefined {
    return this.#position < this.#entries.length ? (this.#entries[++this.#position] ?? this.#draft) : undefined
  }
}

import { createHash } from 'node:crypto'

/** Choices that depend on the seed alone. */
export class Random {
  #drawn = 0

  constructor(seed) {
    this.seed = seed
  }

  below(limit) {
    return (
      createHash('sha1')
        .update(`${this.seed} ${this.#drawn++}`)
        .digest()
        .readUInt32LE() % limit
    )
  }

  pick(choices) {
    return choices[this.below(choices.length)]
  }

  /** Deals all of `cards` in a new order, again and again, so that even a short run has every one. */
  *deal(cards) {
    for (;;) {
      const deck = [...cards]
      while (deck.length > 0) yield deck.splice(this.below(deck.length), 1)[0]
    }
  }
}

const FEWEST_BETWEEN_COPIES = 64

/**
 * A map for entries that come and go with each request. When V8 rebuilds a map's table, the old table keeps its entries
 * and points to the new. Once one is in the old generation, that chain holds every later request through the young
 * generation's collections. A fresh copy now and then ends the chain.
 */
export class ShortLivedMap<Key, Value> {
  private entries = new Map<Key, Value>()
  private untilCopy = FEWEST_BETWEEN_COPIES

  get size(): number {
    return this.entries.size
  }

  get(key: Key): Value | undefined {
    return this.entries.get(key)
  }

  /** An iteration that is under way may not see this, or later changes. */
  set(key: Key, value: Value): void {
    if (--this.untilCopy === 0) {
      this.entries = new Map(this.entries)
      this.untilCopy = FEWEST_BETWEEN_COPIES + 4 * this.size
    }
    this.entries.set(key, value)
  }

  delete(key: Key): void {
    this.entries.delete(key)
  }

  values(): IterableIterator<Value> {
    return this.entries.values()
  }

  [Symbol.iterator](): Iterator<[Key, Value]> {
    return this.entries.entries()
  }
}

export class ShortLivedSet<Item> {
  private readonly items = new ShortLivedMap<Item, Item>()

  get size(): number {
    return this.items.size
  }

  add(item: Item): void {
    this.items.set(item, item)
  }

  delete(item: Item): void {
    this.items.delete(item)
  }

  [Symbol.iterator](): Iterator<Item> {
    return this.items.values()
  }
}

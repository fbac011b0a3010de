/** A map that makes room for a new key by evicting the one that was set longest ago. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  constructor(private readonly most: number) {
    super()
  }

  override set(key: Key, value: Value): this {
    this.delete(key)
    if (this.size >= this.most) this.delete(this.keys().next().value as Key)
    return super.set(key, value)
  }
}

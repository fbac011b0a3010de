import {
  type Alias,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  type Node,
  type Pair,
  visit,
  type YAMLMap,
} from 'yaml'

export const DEEPEST_NESTING = 64

type Fail = (key: unknown, message: string) => void

/** A document's aliases and `<<` merges. Each is worked out once, however often it is used. */
export class References {
  private readonly targets = new Map<Alias, Node | undefined>()
  private readonly merged = new Map<YAMLMap, Map<string, Pair>>()
  private readonly merging = new Set<YAMLMap>()

  constructor(document: Document) {
    const anchors = new Map<string, Node>()
    visit(document, {
      Node: (_, node) => {
        if (isAlias(node)) this.targets.set(node, anchors.get(node.source))
        else if (node.anchor) anchors.set(node.anchor, node)
      },
    })
  }

  resolve(value: unknown): Node | undefined {
    if (isAlias(value)) return this.targets.get(value)
    return isNode(value) ? value : undefined
  }

  /** A mapping's own keys win over merged ones, and an earlier merge over a later. */
  pairsOf(map: YAMLMap, fail: Fail): Map<string, Pair> {
    const known = this.merged.get(map)
    if (known) return known
    const pairs = new Map<string, Pair>()
    this.merging.add(map)
    for (const pair of map.items) {
      const key = this.resolve(pair.key)
      const name = isScalar(key) ? asWritten(key) : String(pair.key)
      if (name === '<<') this.merge(pair, pairs, fail)
      else pairs.set(name, pair)
    }
    this.merging.delete(map)
    this.merged.set(map, pairs)
    return pairs
  }

  private merge({ key, value }: Pair, into: Map<string, Pair>, fail: Fail): void {
    const sources = this.resolve(value)
    for (const source of isSeq(sources) ? sources.items.map((item) => this.resolve(item)) : [sources]) {
      if (!isMap(source) || this.merging.has(source)) {
        fail(key, '<< needs a mapping to merge, one that is defined above and does not contain itself')
      } else if (this.merging.size > DEEPEST_NESTING) {
        fail(key, `<< merges nest deeper than the limit of ${DEEPEST_NESTING} levels`)
      } else for (const [name, pair] of this.pairsOf(source, fail)) if (!into.has(name)) into.set(name, pair)
    }
  }
}

export function asWritten(scalar: { value: unknown; source?: string }): string {
  return typeof scalar.value === 'string' ? scalar.value : (scalar.source ?? String(scalar.value))
}

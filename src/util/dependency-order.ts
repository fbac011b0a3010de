/**
 * `roots` and all that they need, each after what it needs. It does not recurse, so a chain may have any length.
 * `onCycle` gets the path so far and the member of it that is needed again; that one need is then ignored.
 */
export function dependencyOrder<T>(
  roots: Iterable<T>,
  needsOf: (item: T) => Iterable<T>,
  onCycle?: (path: readonly T[], again: T) => void,
): T[] {
  const done = new Set<T>()
  const entered = new Set<T>()
  const path: T[] = []
  const remaining = [roots[Symbol.iterator]()]
  for (let needs = remaining.at(-1); needs; needs = remaining.at(-1)) {
    const next = needs.next()
    if (next.done) {
      remaining.pop()
      if (path.length > 0) done.add(path.pop() as T)
    } else if (!entered.has(next.value)) {
      entered.add(next.value)
      path.push(next.value)
      remaining.push(needsOf(next.value)[Symbol.iterator]())
    } else if (!done.has(next.value)) onCycle?.(path, next.value)
  }
  return [...done]
}

/** The candidate that `word` is most likely a slip for, or undefined if none is near. */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  const typed = folded(word.slice(0, 64))
  let best: string | undefined
  let bestDistance = Number.POSITIVE_INFINITY
  for (const candidate of candidates) {
    const known = folded(candidate)
    const [shorter, longer] = typed.length < known.length ? [typed, known] : [known, typed]
    const distance = editDistance(typed, known)
    const isNear = distance <= Math.max(1, longer.length / 3) || (shorter.length >= 3 && longer.startsWith(shorter))
    if (isNear && distance < bestDistance) [best, bestDistance] = [candidate, distance]
  }
  return best
}

/** The same for `dependsOn`, `depends_on` and `Depends-On`. */
export function folded(word: string): string {
  return word.toLowerCase().replace(/[-_]/g, '')
}

/** Two neighbours that have changed places count as one edit. */
function editDistance(from: string, to: string): number {
  let earlier: number[] = []
  let row = Array.from({ length: to.length + 1 }, (_, index) => index)
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1]
    for (let j = 0; j < to.length; j++) {
      const substitution = (row[j] as number) + (from[i] === to[j] ? 0 : 1)
      const swap = from[i] === to[j - 1] && from[i - 1] === to[j] ? (earlier[j - 1] as number) + 1 : substitution
      next.push(Math.min(substitution, swap, (row[j + 1] as number) + 1, (next[j] as number) + 1))
    }
    earlier = row
    row = next
  }
  return row[to.length] as number
}

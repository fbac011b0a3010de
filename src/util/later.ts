/** Calls `callback` after `delay` milliseconds, or with none at the end of this turn. Gives a function that cancels it. */
export function later(delay: number, callback: () => void): () => void {
  if (delay > 0) {
    const timer = setTimeout(callback, delay)
    return () => clearTimeout(timer)
  }
  const immediate = setImmediate(callback)
  return () => clearImmediate(immediate)
}

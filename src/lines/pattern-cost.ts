/** A backtracking search of n characters takes at most about `factor * (n + 1) ** degree` steps. */
export interface Backtracking {
  factor: number
  degree: number
}

/** An escape, a class, the opening of a group, a quantifier, or any other character. */
const TOKEN = /\\.|\[(?:\\.|[^\]\\])*\]|\(\??|(?:[*+?]|\{\d+,?\d*\})\??|./gs
const REPETITION = /^(?:[*+]|\{\d)/
const BACKREFERENCE = /^\\[1-9k]/

/** An upper bound, read from a valid source: every choice is taken to multiply all the others. */
export function backtrackingOf(source: string): Backtracking {
  let factor = source.length + 1
  let degree = 0
  let depth = 0
  let isAnchored = source.startsWith('^')
  let previous = ''
  for (const [token] of source.matchAll(TOKEN)) {
    if (REPETITION.test(token) && previous === ')') return { factor: Number.POSITIVE_INFINITY, degree }
    if (REPETITION.test(token) || BACKREFERENCE.test(token)) degree++
    else if (token === '|' || token.startsWith('?')) factor *= 2
    else if (token.startsWith('(')) depth++
    else if (token === ')') depth--
    if (token === '|' && depth === 0) isAnchored = false
    previous = token
  }
  return { factor, degree: isAnchored ? degree : degree + 1 }
}

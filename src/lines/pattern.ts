import { setFlagsFromString } from 'node:v8'
import { type Context, createContext, Script } from 'node:vm'
import { errnoOf } from '../core/errors.js'
import { startOf } from './messages.js'
import { type Backtracking, backtrackingOf } from './pattern-cost.js'
import type { Lines } from './splitter.js'

const MATCHED_BYTES = 4096
/** A batch that cannot take more steps than this, a few milliseconds' worth, is spared the thread of a timeout. */
const MOST_UNTIMED_STEPS = 2_000_000
/** So is one for which the linear engine is quicker than that thread: this is its bytes times the pattern's length. */
const MOST_LINEAR_STEPS = 10_000
/** The CPU time that a pattern may take at a stretch. It earns that back while it rests and as lines go by. */
const BUDGET_MS = 250
const EARNED_MS = { perMs: 1, perLine: 0.0005, perByte: 0.000_05 }
/** A batch that takes this long moves the pattern to V8's linear engine, which is slower on ordinary lines. */
const BACKTRACKING_MS = 40

/** A configured regular expression, tried on the start of each line, that cannot hold the event loop up. */
export class LinePattern {
  private expression: RegExp
  private readonly backtracking: Backtracking
  /** Null where the linear engine cannot run the pattern; undefined until that is needed. */
  private linear: RegExp | null | undefined
  private budgetMs = BUDGET_MS
  private restingSince = performance.now()

  /** `key` is where the configuration has it, such as `ready.line`. */
  constructor(
    private readonly source: string,
    private readonly key: string,
  ) {
    // A leading .* changes no answer, and makes a line without a match cost the square of its length.
    const trimmed = source.replace(/^\.\*\??/, '')
    this.expression = new RegExp(trimmed)
    this.backtracking = backtrackingOf(trimmed)
  }

  /** The indexes of the first `most` lines that match. Throws, naming the key, if finding them takes too long. */
  matches(lines: Lines, most = Number.POSITIVE_INFINITY): number[] {
    if (this.mostSteps(lines) <= MOST_UNTIMED_STEPS) return search(this.expression, lines, most)
    if (this.linear === undefined) this.linear = linearFormOf(this.expression)
    const { linear } = this
    if (linear && lines.bytes.length * this.source.length <= MOST_LINEAR_STEPS) return search(linear, lines, most)
    this.earn(lines)
    while (this.budgetMs > 0) {
      const mayMove = linear && linear !== this.expression
      const limitMs = mayMove ? BACKTRACKING_MS : Math.max(this.budgetMs, BACKTRACKING_MS)
      const { result, spentMs } = withCpuLimit(limitMs, () => search(this.expression, lines, most))
      this.budgetMs -= spentMs
      this.restingSince = performance.now()
      if (result) return result
      if (mayMove && spentMs > limitMs / 4) this.expression = linear
    }
    const remedy = 'simplify it: begin it with ^, and repeat no group that holds a repetition, as (a+)+ does'
    throw new Error(`${this.key} ${this} takes too long on this output; ${remedy}`)
  }

  toString(): string {
    return String(new RegExp(this.source))
  }

  private mostSteps(lines: Lines): number {
    let longest = 0
    for (let index = 0; index < lines.ends.length; index++) {
      longest = Math.max(longest, (lines.ends[index] as number) - startOf(lines, index))
    }
    const { factor, degree } = this.backtracking
    return lines.ends.length * factor * (Math.min(longest, MATCHED_BYTES) + 1) ** degree
  }

  private earn({ bytes, ends }: Lines): void {
    const { perMs, perLine, perByte } = EARNED_MS
    const earned = (performance.now() - this.restingSince) * perMs + ends.length * perLine + bytes.length * perByte
    this.budgetMs = Math.min(BUDGET_MS, this.budgetMs + earned)
  }
}

function search(expression: RegExp, { bytes, ends, kind }: Lines, most: number): number[] {
  const newline = kind === 'binary' ? 0 : 1
  const found: number[] = []
  for (let index = 0, start = 0; index < ends.length && found.length < most; index++) {
    const end = ends[index] as number
    const text = bytes.toString('utf8', start, Math.min(end - newline, start + MATCHED_BYTES))
    if (expression.test(text)) found.push(index)
    start = end
  }
  return found
}

function linearFormOf({ source }: RegExp): RegExp | null {
  setFlagsFromString('--enable-experimental-regexp-engine')
  try {
    return new RegExp(source, 'l')
  } catch (error) {
    // That engine has no backreferences, lookaheads or large counts.
    if (error instanceof SyntaxError) return null
    throw error
  }
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

let timed: { script: Script; context: Context } | undefined

/**
 * Only a script's timeout can interrupt a regular expression; then there is no result. The timeout goes by the clock,
 * but a busy machine is not the pattern's fault, so what it has spent is CPU time.
 */
function withCpuLimit<T>(limitMs: number, work: () => T): { result?: T; spentMs: number } {
  timed ??= { script: new Script('work()'), context: createContext() }
  let before: number | undefined
  const spent = (): number => (before === undefined ? 0 : Math.min(cpuMs() - before, limitMs))
  timed.context.work = () => {
    before = cpuMs()
    return { result: work(), spentMs: spent() }
  }
  try {
    return timed.script.runInContext(timed.context, { timeout: Math.ceil(limitMs) })
  } catch (error) {
    if (errnoOf(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error
    return { spentMs: spent() }
  } finally {
    timed.context.work = undefined
  }
}

import { existsSync } from 'node:fs'
import { relative, resolve, sep } from 'node:path'
import picomatch from 'picomatch'
import type { WatchPattern } from '../../config/supervision-schema.js'

/** Names that a wildcard passes over, unless its pattern has the word beside them. Programs write these as they run. */
const PASSED_OVER: [name: RegExp, word: RegExp][] = [
  [/^\./, /(^|[/{,])\./],
  [/^node_modules$/, /node_modules/],
  [/^__pycache__$/, /__pycache__/],
  [/\.log([.-]\d[\w.-]*)?$/, /\blog\b[^/]*$/],
  [/\.pid$/, /\bpid\b[^/]*$/],
]

/** One pattern: the folder or file before its first wildcard, and a glob for what is below. */
class Glob {
  readonly root: string
  private readonly isMatch: (path: string) => boolean
  private readonly passedOver: RegExp[]
  private readonly depth: number
  private readonly isWholeRoot: boolean

  constructor({ folder, pattern, excludes }: WatchPattern) {
    // A name such as `app/(shop)/[id]` is no glob if it is there.
    const isLiteral = existsSync(resolve(folder, pattern))
    const { base, glob } = isLiteral ? { base: pattern, glob: '' } : picomatch.scan(pattern, { unescape: true })
    const below = glob.replace(/\/+$/, '') || '**'
    this.root = resolve(folder, base)
    this.isWholeRoot = below === '**'
    this.isMatch = picomatch(below, { dot: excludes })
    this.passedOver = excludes ? [] : PASSED_OVER.filter(([, word]) => !word.test(below)).map(([name]) => name)
    this.depth = below.includes('**') ? Number.POSITIVE_INFINITY : below.split('/').length
  }

  matches(path: string): boolean {
    const names = this.namesTo(path)
    return names !== undefined && (names.length === 0 || this.isMatch(names.join('/')))
  }

  /** All that is in an excluded folder is excluded. */
  excludes(path: string): boolean {
    const names = this.namesTo(path)
    if (!names) return false
    if (names.length === 0) return this.isWholeRoot
    return names.some((_, index) => this.isMatch(names.slice(0, index + 1).join('/')))
  }

  mayMatchBelow(folder: string): boolean {
    const names = this.namesTo(folder)
    return names ? names.length < this.depth : this.root.startsWith(folder + sep)
  }

  /** Undefined for a path that is not below the root, or is passed over. */
  private namesTo(path: string): string[] | undefined {
    const names = relative(this.root, path).split(sep).filter(Boolean)
    const isOut = names[0] === '..' || names.some((name) => this.passedOver.some((one) => one.test(name)))
    return isOut ? undefined : names
  }
}

/** Which files a `watch` means. The watcher takes only plain paths, so it is given the roots and asks about the rest. */
export class Globs {
  private readonly included: Glob[]
  private readonly excluded: Glob[]

  constructor(patterns: WatchPattern[]) {
    this.included = patterns.filter(({ excludes }) => !excludes).map((pattern) => new Glob(pattern))
    this.excluded = patterns.filter(({ excludes }) => excludes).map((pattern) => new Glob(pattern))
  }

  get roots(): string[] {
    return [...new Set(this.included.map(({ root }) => root))]
  }

  wantsFile(path: string): boolean {
    return this.included.some((glob) => glob.matches(path)) && !this.excluded.some((glob) => glob.excludes(path))
  }

  wantsFolder(path: string): boolean {
    return this.included.some((glob) => glob.mayMatchBelow(path)) && !this.excluded.some((glob) => glob.excludes(path))
  }
}

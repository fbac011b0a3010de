export interface Unit {
  /** What a valid value looks like, for messages. */
  example: string
  /** The plain spelling: one number and one of the usual suffixes. The HTTP API takes only this. */
  pattern: RegExp
  /** All that `parse` takes. */
  anySpelling: RegExp
  parse(text: string): number | undefined
  format(amount: number): string
}

/** Timers overflow just past this. */
export const LONGEST_DURATION_MS = 24 * 86_400_000

const NUMBER = '\\d+(?:\\.\\d*)?|\\.\\d+'

const TIME_SUFFIXES = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 }
const TIME_WORDS = {
  day: 86_400_000,
  hour: 3_600_000,
  hr: 3_600_000,
  minute: 60_000,
  min: 60_000,
  second: 1000,
  sec: 1000,
  millisecond: 1,
}
const TIME_FACTORS = new Map([
  ...Object.entries({ ...TIME_SUFFIXES, us: 1e-3, '\u00b5s': 1e-3, '\u03bcs': 1e-3, ns: 1e-6 }),
  ...Object.entries(TIME_WORDS).flatMap(([word, factor]) => [[word, factor] as const, [`${word}s`, factor] as const]),
])
const TIME_TERM = `(${NUMBER}) ?(${[...TIME_FACTORS.keys()].sort((a, b) => b.length - a.length).join('|')})`
const ANY_DURATION = new RegExp(`^(?:0|${TIME_TERM}(?: ?${TIME_TERM})*)$`)

export const DURATION: Unit = {
  example: 'a duration with a unit, such as 250ms, 5s or 2m',
  ...plainSpelling(Object.entries(TIME_SUFFIXES)),
  anySpelling: ANY_DURATION,
  parse(text: string): number | undefined {
    if (!ANY_DURATION.test(text)) return undefined
    let total = 0
    for (const [, amount, suffix] of text.matchAll(new RegExp(TIME_TERM, 'g'))) {
      total += Number(amount) * (TIME_FACTORS.get(suffix as string) as number)
    }
    return Math.round(total)
  },
}

const SIZE_SUFFIXES = { GiB: 2 ** 30, MiB: 2 ** 20, KiB: 2 ** 10, B: 1, '': 1, GB: 1e9, MB: 1e6, kB: 1e3, KB: 1e3 }
const SIZE_FACTORS = new Map(Object.entries({ ...SIZE_SUFFIXES, TB: 1e12 }))
const ANY_SIZE = new RegExp(`^(${NUMBER}) ?((?:([kKmMgGtT])[iI]?)?[bB]?)$`)

export const SIZE: Unit = {
  example: 'a size in bytes or with a unit, such as 8KiB or 16MiB',
  ...plainSpelling(Object.entries(SIZE_SUFFIXES)),
  anySpelling: ANY_SIZE,
  /** Only the exact SI symbols count in thousands. `mb`, `m` and `G` count in 1024s, as they do for Compose. */
  parse(text: string): number | undefined {
    const [, amount, suffix, prefix] = ANY_SIZE.exec(text) ?? []
    if (suffix === undefined) return undefined
    const power = prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0
    return Math.round(Number(amount) * (SIZE_FACTORS.get(suffix) ?? 1024 ** power))
  },
}

/** `format` takes the first suffix that divides the amount. */
function plainSpelling(suffixes: [string, number][]): Pick<Unit, 'pattern' | 'format'> {
  return {
    pattern: new RegExp(`^(\\d+(?:\\.\\d+)?) ?(${suffixes.map(([suffix]) => suffix).join('|')})$`),
    format(amount: number): string {
      const fits = ([, factor]: [string, number]): boolean => factor === 1 || (amount > 0 && amount % factor === 0)
      const [suffix, factor] = suffixes.find(fits) as [string, number]
      return `${amount / factor}${suffix}`
    },
  }
}

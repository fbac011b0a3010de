export interface Unit {
  /** What a valid value looks like, for messages. */
  example: string
  pattern: RegExp
  parse(text: string): number | undefined
  format(amount: number): string
}

/** Timers overflow just past this. */
export const LONGEST_DURATION_MS = 24 * 86_400_000

export const DURATION: Unit = unit('a duration with a unit, such as 250ms, 5s or 2m', [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
  ['ms', 1],
])

export const SIZE: Unit = unit('a size in bytes or with a unit, such as 8KiB or 16MiB', [
  ['GiB', 2 ** 30],
  ['MiB', 2 ** 20],
  ['KiB', 2 ** 10],
  ['B', 1],
  ['', 1],
  ['GB', 1e9],
  ['MB', 1e6],
  ['kB', 1e3],
  ['KB', 1e3],
])

/** `format` takes the first suffix that divides the amount. */
function unit(example: string, suffixes: [string, number][]): Unit {
  const factors = new Map(suffixes)
  const pattern = new RegExp(`^(\\d+(?:\\.\\d+)?) ?(${[...factors.keys()].join('|')})$`)
  return {
    example,
    pattern,
    parse(text: string): number | undefined {
      const [, amount, suffix] = pattern.exec(text) ?? []
      return suffix === undefined ? undefined : Math.round(Number(amount) * (factors.get(suffix) as number))
    },
    format(amount: number): string {
      const fits = ([, factor]: [string, number]): boolean => factor === 1 || (amount > 0 && amount % factor === 0)
      const [suffix, factor] = suffixes.find(fits) as [string, number]
      return `${amount / factor}${suffix}`
    },
  }
}

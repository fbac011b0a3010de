/** Wording that the commands and the console share. */
import type { GapEvent, RunEnd, StateEvent } from '../src/core/wire.js'

const numbers = new Intl.NumberFormat('en-US')

export function formatCount(count: number): string {
  return numbers.format(count)
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 3)
  const amount = bytes / 1024 ** power
  return `${Number(amount.toFixed(power > 0 && amount < 100 ? 1 : 0))} ${['B', 'KiB', 'MiB', 'GiB'][power]}`
}

export function formatSpan(milliseconds: number): string {
  const seconds = Math.max(Math.floor(milliseconds / 1000), 0)
  const minutes = Math.floor(seconds / 60)
  const hours = Math.floor(minutes / 60)
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`
  if (hours > 0) return `${hours}h ${minutes % 60}m`
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`
}

/** Empty for an event that ends no run. */
export function describeEnd({ code, signal, error, cause }: Partial<RunEnd>): string {
  if (cause && error) return `${cause}: ${error}`
  return error ?? cause ?? signal ?? (typeof code === 'number' ? `code ${code}` : '')
}

/** As `in 2h 5m`. */
export function describeNextRun(nextRun: string): string {
  return `in ${formatSpan(Date.parse(nextRun) - Date.now() + 999)}`
}

/** Each gateway of a pool numbers its replicas from 0. */
export function replicaLabel(replica: number, node: string | undefined): string {
  return node ? `${node} #${replica}` : `#${replica}`
}

export function describeState(event: StateEvent): string {
  const detail = describeEnd(event) || (event.state === 'running' ? `run ${event.run}, pid ${event.pid}` : '')
  const where = event.node ? ` on ${event.node}` : ''
  const state = event.replica === undefined ? event.state : `replica ${event.replica}${where} ${event.state}`
  return detail ? `${state} (${detail})` : state
}

export function describeGap(gap: GapEvent): string {
  if (gap.reason === 'epoch') return 'the gateway began a new log; the end of the old one may be missing'
  if (gap.reason === 'lost') return `the gateway crashed; its last events, from ${gap.from} on, may be missing`
  return `${plural(gap.to - gap.from + 1, 'event')} missed (${gap.from} to ${gap.to})`
}

export function shorten(text: string, most: number): string {
  return text.length > most ? `${text.slice(0, most)}…` : text
}

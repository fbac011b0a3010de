import type { ProcessStatus } from '../../src/core/wire.js'
import type { Tree } from './cluster.js'

/** Name, help, labels and values, for the processes that have a log file. */
export function logFileMetrics(statuses: ProcessStatus[]): [string, string, string[], Tree][] {
  const each = (measure: (file: NonNullable<ProcessStatus['logFile']>) => Tree): Tree =>
    Object.fromEntries(statuses.flatMap(({ name, logFile }) => (logFile ? [[name, measure(logFile)]] : [])))
  return [
    ['log_file_lines_total', 'Lines written to the log file.', ['process'], each(({ written }) => written)],
    ['log_file_dropped_total', 'Lines that the log file lacks.', ['process', 'reason'], each(({ dropped }) => dropped)],
    ['log_file_rotations_total', 'Rotations of the log file.', ['process'], each(({ rotations }) => rotations)],
    ['log_file_up', '1 while the log file can be written.', ['process'], each(({ error }) => Number(error === null))],
  ]
}

import type { LogFileStatus, ProcessStatus } from '../../src/core/wire.js'
import { type Metric, type ProcessMetric, perProcess } from './metric.js'

const METRICS: ProcessMetric<LogFileStatus>[] = [
  ['log_file_lines_total', 'Lines written to the log file.', [], ({ written }) => written],
  ['log_file_dropped_total', 'Lines that the log file lacks.', ['reason'], ({ dropped }) => dropped],
  ['log_file_rotations_total', 'Rotations of the log file.', [], ({ rotations }) => rotations],
  ['log_file_up', '1 while the log file can be written.', [], ({ error }) => Number(error === null)],
]

export function logFileMetrics(statuses: ProcessStatus[]): Metric[] {
  const files = statuses.flatMap(({ name, logFile }) => (logFile ? [[name, logFile] as const] : []))
  return perProcess(METRICS, files)
}

import { describeEnd, describeNextRun, formatCount, formatSpan, plural } from '../client/format.js'
import type { ProcessStatus } from '../client/index.js'
import { byId, element, setChildren, setText, type Tone } from './dom.js'
import { GATEWAY } from './token.js'

export const STATE_TONES: Record<ProcessStatus['state'], Tone> = {
  running: 'good',
  starting: 'warn',
  stopping: 'warn',
  backoff: 'warn',
  failed: 'bad',
  unreachable: 'bad',
  stopped: 'quiet',
  exited: 'quiet',
}

/** An MCP server's sessions have children of their own, and work while its shared child is stopped. */
export function shownState({ state, mcp }: ProcessStatus): [string, Tone] {
  return state === 'stopped' && mcp?.sessions ? ['serving', 'good'] : [state, STATE_TONES[state]]
}

export function showHeading(status: ProcessStatus): void {
  const { name, mode, pid, restarts, lastExit, protocol, node, instances, logFile } = status
  const { waiting, open } = status.requests
  setText(byId('name'), name)
  setText(byId('state'), ...shownState(status))
  const facts = {
    node,
    gateways: status.pool && (status.pool.nodes.join(', ') || 'none'),
    ...(mode === 'shared' ? { pid } : { children: instances }),
    uptime: uptimeOf(status),
    restarts: formatCount(restarts),
    'last exit': lastExit && describeEnd(lastExit),
    'next run': status.nextRun && `${new Date(status.nextRun).toLocaleString()}, ${describeNextRun(status.nextRun)}`,
    'skipped runs': status.skippedRuns ? formatCount(status.skippedRuns) : null,
    protocol,
    framing: status.framing === 'lines' ? null : status.framing,
    storage: status.durable ? 'durable' : null,
    sessions: status.mcp && formatCount(status.mcp.sessions),
    endpoint: protocol === 'mcp' ? endpointOf(status) : null,
    requests: waiting + open > 0 ? `${formatCount(open)} open, ${formatCount(waiting)} waiting` : null,
    unanswered: status.ack ? formatCount(status.unanswered) : null,
    redelivered: status.ack || status.redelivered > 0 ? formatCount(status.redelivered) : null,
    'dead letters': status.ack || status.deadLetters > 0 ? formatCount(status.deadLetters) : null,
    'log file': logFile && describeLogFile(logFile),
    timeouts: status.requestTimeouts > 0 ? formatCount(status.requestTimeouts) : null,
  }
  const entries = Object.entries(facts)
    .filter(([, value]) => value !== null && value !== undefined)
    .map(([term, value]) => element('div', '', element('dt', '', term), element('dd', '', String(value))))
  setChildren(byId('facts'), entries)
}

function describeLogFile({ written, dropped, error }: NonNullable<ProcessStatus['logFile']>): string {
  const missing = dropped.failed + dropped.stalled
  const trouble = missing > 0 || error ? `, ${plural(missing, 'line')} dropped${error ? ` (${error})` : ''}` : ''
  return `${formatCount(written)} written${trouble}`
}

/** In a cluster it is served only by the process's own gateway, which may not be this one. */
function endpointOf({ name, node }: ProcessStatus): string {
  const path = `v1/processes/${name}/mcp`
  return node ? `/${path} on ${node}` : new URL(path, GATEWAY).href
}

export function uptimeOf({ startedAt }: ProcessStatus): string | null {
  return startedAt && formatSpan(Date.now() - Date.parse(startedAt))
}

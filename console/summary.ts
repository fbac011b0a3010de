import { describeEnd, describeNextRun, formatCount, formatSpan, plural } from '../client/format.js'
import type { ProcessStatus } from '../client/index.js'
import { byId, element, setChildren, setCurrent, setText, type Tone } from './dom.js'
import { diagnose } from './path/diagnosis.js'
import type { Timeline } from './timeline.js'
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

export function showHeading(status: ProcessStatus): void {
  const { name, state, mode, pid, restarts, lastExit, protocol, node, instances, logFile } = status
  const { waiting, open } = status.requests
  setText(byId('name'), name)
  setText(byId('state'), state, STATE_TONES[state])
  const facts = {
    node,
    ...(mode === 'shared' ? { pid } : { children: instances }),
    uptime: uptimeOf(status),
    restarts: formatCount(restarts),
    'last exit': lastExit && describeEnd(lastExit),
    'next run': status.nextRun && `${new Date(status.nextRun).toLocaleString()}, ${describeNextRun(status.nextRun)}`,
    'skipped runs': status.skippedRuns ? formatCount(status.skippedRuns) : null,
    protocol,
    sessions: status.mcp && formatCount(status.mcp.sessions),
    endpoint: protocol === 'mcp' ? endpointOf(status) : null,
    requests: waiting + open > 0 ? `${formatCount(open)} open, ${formatCount(waiting)} waiting` : null,
    unanswered: status.ack ? formatCount(status.unanswered) : null,
    redelivered: status.ack || status.redelivered > 0 ? formatCount(status.redelivered) : null,
    'log file': logFile && logFileTrouble(logFile),
    timeouts: status.requestTimeouts > 0 ? formatCount(status.requestTimeouts) : null,
  }
  const entries = Object.entries(facts)
    .filter(([, value]) => value !== null && value !== undefined)
    .map(([term, value]) => element('div', '', element('dt', '', term), element('dd', '', String(value))))
  setChildren(byId('facts'), entries)
}

function logFileTrouble({ dropped, error }: NonNullable<ProcessStatus['logFile']>): string | null {
  const missing = dropped.failed + dropped.stalled
  return missing > 0 || error ? `${plural(missing, 'line')} dropped${error ? ` (${error})` : ''}` : null
}

export function showProcessList(timelines: Map<string, Timeline>, selected: string | undefined): void {
  const list = byId('process-list')
  // The links themselves are kept, so that the keyboard's focus stays on one.
  while (list.children.length > timelines.size) list.lastElementChild?.remove()
  Array.from(timelines).forEach(([name, timeline], index) => {
    const link = (list.children[index] as HTMLAnchorElement | undefined) ?? list.appendChild(element('a', 'entry'))
    link.href = `#/${name}`
    setCurrent(link, name === selected)
    setChildren(link, describe(timeline))
  })
}

function describe(timeline: Timeline): HTMLElement[] {
  const { status } = timeline.latest
  const { flag, tone } = diagnose(timeline)
  const uptime = uptimeOf(status)
  const pill = element('span', 'pill')
  setText(pill, flag ?? status.state, flag ? tone : STATE_TONES[status.state])
  const facts = [
    status.mode === 'per-connection' ? plural(status.instances, 'session') : uptime && `up ${uptime}`,
    status.mcp && plural(status.mcp.sessions, 'session'),
    status.replicas && plural(status.replicas.length, 'replica'),
    status.mode === 'shared' && plural(status.restarts, 'restart'),
    status.nextRun && `next run ${describeNextRun(status.nextRun)}`,
    status.lastExit && `last exit ${describeEnd(status.lastExit)}`,
  ]
  return [element('b', '', status.name), pill, element('small', '', facts.filter(Boolean).join(' · '))]
}

/** In a cluster it is served only by the process's own gateway, which may not be this one. */
function endpointOf({ name, node }: ProcessStatus): string {
  const path = `v1/processes/${name}/mcp`
  return node ? `/${path} on ${node}` : new URL(path, GATEWAY).href
}

function uptimeOf({ startedAt }: ProcessStatus): string | null {
  return startedAt && formatSpan(Date.now() - Date.parse(startedAt))
}

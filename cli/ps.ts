import { describeEnd, describeNextRun, formatSpan } from '../client/format.js'
import type { ProcessStatus } from '../client/index.js'
import type { Direction } from '../src/core/wire.js'
import { runCommand } from './remote/command.js'
import { type Column, formatTable } from './remote/table.js'
import { type Colour, jsonLine } from './remote/terminal.js'

const COMMAND = {
  synopsis: 'ps',
  summary: 'Lists the processes and their ledgers. In every row, sent = delivered + pending + dropped.',
  options: {},
  examples: ['linegate ps', "linegate ps --json | jq '.processes[].ledger.stdin'"],
}

const STATE_COLOURS: Record<ProcessStatus['state'], Colour> = {
  running: 'green',
  starting: 'yellow',
  stopping: 'yellow',
  backoff: 'yellow',
  failed: 'red',
  unreachable: 'red',
  stopped: 'dim',
  exited: 'dim',
}

const REQUEST_COLUMNS = [
  fact('WAITING', ({ requests }) => requests.waiting),
  fact('OPEN', ({ requests }) => requests.open),
  fact('TIMEOUTS', ({ requestTimeouts }) => requestTimeouts),
]

const ACK_COLUMNS = [
  fact('UNANSWERED', ({ ack, unanswered }) => (ack ? unanswered : null)),
  fact('REDELIVERED', ({ ack, redelivered }) => (ack || redelivered ? redelivered : null)),
  {
    ...fact('DEAD LETTERS', ({ ack, deadLetters }) => (ack || deadLetters ? deadLetters : null)),
    colour: ({ status }: Row): Colour | undefined => (status.deadLetters > 0 ? 'red' : undefined),
  },
]

const SCHEDULE_COLUMNS = [
  fact('NEXT RUN', ({ nextRun }) => nextRun && describeNextRun(nextRun)),
  fact('SKIPPED', ({ skippedRuns }) => skippedRuns),
]

/** A process takes one row for each direction, and is described on the first. */
interface Row {
  status: ProcessStatus
  direction: Direction
}

export async function run(args: string[]): Promise<number> {
  return runCommand(COMMAND, args, async ({ client, flags }) => {
    const processes = await client.processes()
    process.stdout.write(flags.json ? jsonLine({ processes }) : formatTable(columnsFor(processes), rowsOf(processes)))
  })
}

function rowsOf(processes: ProcessStatus[]): Row[] {
  return processes.flatMap((status) => {
    const directions: Direction[] = status.protocol === 'routed' ? ['stdin', 'output', 'routed'] : ['stdin', 'output']
    return directions.map((direction) => ({ status, direction }))
  })
}

function columnsFor(processes: ProcessStatus[]): Column<Row>[] {
  return [
    fact('NAME', ({ name }) => name),
    ...(processes.some(({ node, pool }) => node || pool) ? [fact('NODE', describeNodes)] : []),
    { ...fact('STATE', ({ state }) => state), colour: ({ status }) => STATE_COLOURS[status.state] },
    fact('PID', ({ mode, pid, instances }) => (mode === 'shared' ? pid : `${instances}x`)),
    ...(processes.some(({ replicas }) => replicas) ? [fact('REPLICAS', describeReplicas)] : []),
    fact('UPTIME', ({ startedAt }) => startedAt && formatSpan(Date.now() - Date.parse(startedAt))),
    fact('RESTARTS', ({ restarts }) => restarts),
    { title: 'LEDGER', value: ({ direction }) => direction },
    tally('sent'),
    tally('delivered'),
    tally('pending', 'yellow'),
    tally('dropped', 'red'),
    ...(processes.some(hasRequests) ? REQUEST_COLUMNS : []),
    ...(processes.some(({ ack, redelivered, deadLetters }) => ack || redelivered || deadLetters) ? ACK_COLUMNS : []),
    ...(processes.some(({ nextRun }) => nextRun) ? SCHEDULE_COLUMNS : []),
    fact('LAST EXIT', ({ lastExit }) => lastExit && describeEnd(lastExit)),
  ]
}

function describeNodes({ node, pool }: ProcessStatus): string | undefined {
  return pool?.nodes.join(',') || node
}

function describeReplicas({ replicas }: ProcessStatus): string | undefined {
  return replicas && `${replicas.filter(({ state }) => state === 'running').length}/${replicas.length}`
}

/** An older gateway gives no such counts. */
function hasRequests({ requests, requestTimeouts }: ProcessStatus): boolean {
  return requests?.waiting + requests?.open + requestTimeouts > 0
}

function fact(title: string, read: (status: ProcessStatus) => string | number | null | undefined): Column<Row> {
  return { title, value: ({ status, direction }) => (direction === 'stdin' ? String(read(status) ?? '-') : '') }
}

function tally(field: keyof ProcessStatus['ledger'][Direction], alarm?: Colour): Column<Row> {
  const value = ({ status, direction }: Row): number => status.ledger[direction][field]
  return { title: field.toUpperCase(), value, colour: (row) => (value(row) > 0 ? alarm : undefined) }
}

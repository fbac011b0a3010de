// Holds the records of MCP servers and supervised children against their clients', their log files and the ledger.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { endsRun } from '../support/runs.js'
import { recordsOf } from './audit.js'

const STEPS = 4
const NEWLINE = Buffer.from('\n')

/** All that `auditMcp` needs. */
export function mcpOutcome({ gateway, name, calls }) {
  const lines = readFileSync(join(gateway.folder, `${name}.record`), 'utf8').split('\n')
  return { name, calls, record: lines.slice(0, -1).map((line) => JSON.parse(line)) }
}

/** Returns the disagreements, in words. */
export function auditMcp({ name, calls, record }) {
  const problems = []
  const takenBy = new Map(record.map(({ tag, pid }) => [tag, pid]))
  if (record.length !== calls.length) problems.push(`${name}: children took ${record.length} of ${calls.length} calls`)
  for (const { tag, session, heard, mayFail, isAbandoned } of calls) {
    const complain = (what) => problems.push(`${name}: call ${tag} ${what}: ${JSON.stringify(heard)}`)
    const own = { tag, pid: takenBy.get(tag) }
    const due = Array.from({ length: STEPS }, (_, step) => ({
      jsonrpc: '2.0',
      method: 'notifications/progress',
      params: { progressToken: 'mine', progress: step + 1, ...own },
    })).concat({ jsonrpc: '2.0', id: 'same', result: own })
    const { id, error } = heard.at(-1)
    const passed = error ? heard.slice(0, -1) : heard
    if (!isDeepStrictEqual(passed, due.slice(0, passed.length))) complain('did not hear its own messages in order')
    if (error && !(mayFail && id === 'same' && error.message)) complain('failed for no cause')
    if (!isAbandoned && (passed.length === due.length) === Boolean(error)) complain('did not end with one response')
    if (name !== 'isolated' || !session) continue
    // Only calls of the same round, since a pid comes up again in a long run.
    const others = [0, 1, 2, 3].map((client) => tag.replace(/\d$/, client)).filter((other) => other !== tag)
    if (others.some((other) => takenBy.get(other) === own.pid)) complain("shared its session's child")
  }
  return problems
}

/** All that `auditSupervised` needs. `status` was read once the process had stopped. */
export function supervisedOutcome({ gateway, name, settings, cause, struck, sent, socket }, status) {
  const path = join(gateway.folder, `logs/${name}.log`)
  const files = [readFileSync(path)]
  while (existsSync(`${path}.${files.length}`)) files.unshift(readFileSync(`${path}.${files.length}`))
  const records = [...recordsOf(gateway.folder, name)]
  return { name, settings, cause, faults: struck.length, sent, frames: socket.items, records, files, status }
}

/** Returns the disagreements, in words. */
export function auditSupervised({ name, settings, cause, faults, sent, frames, records, files, status }) {
  const problems = []
  const require = (holds, what) => holds || problems.push(`${name}: ${what}`)
  const encode = (text) =>
    Buffer.from(settings.framing ? `Content-Length: ${Buffer.byteLength(text)}\r\n\r\n${text}` : `${text}\n`)
  const acks = frames.filter(({ type }) => type === 'ack')
  const accepted = acks.map(({ id, status }) => ({ bytes: encode(sent[id]), isDelivered: status === 'delivered' }))
  const delivered = accepted.filter(({ isDelivered }) => isDelivered).map(({ bytes }) => bytes)
  const dropped = accepted.filter(({ isDelivered }) => !isDelivered).map(({ bytes }) => bytes)
  // Between scheduled runs nothing is kept, and the sender is told.
  require(settings.schedule || delivered.length === sent.length, 'pending messages were not kept')
  require(acks.every(({ id }, index) => index === 0 || id > acks[index - 1].id), 'messages were settled out of order')
  const ledger = { sent: acks.length, delivered: delivered.length, pending: 0, dropped: acks.length - delivered.length }
  require(isDeepStrictEqual(status.ledger.stdin, ledger), `the ledger disagrees with ${JSON.stringify(ledger)}`)

  const runs = runsOf(frames)
  const felt = runs.filter(({ end }) => (cause ? end.cause === cause : end.signal === 'SIGKILL')).length
  require(felt >= faults, `only ${felt} runs were ended by its ${faults} faults`)
  let next = 0
  for (const { pid, bytes, certain, atMost } of records) {
    const first = next
    let rest = bytes
    while (next < delivered.length && startsWith(rest, delivered[next])) rest = rest.subarray(delivered[next++].length)
    // A run may have read the start of one message more, which the next run reads whole, or which is dropped.
    const isStartOf = (message) => message?.length > rest.length && startsWith(message, rest)
    const isInOrder = rest.length === 0 || isStartOf(delivered[next]) || dropped.some(isStartOf)
    require(isInOrder, `${pid} did not read message ${next} whole, once and in order`)
    const index = runs.findIndex(({ end }) => end.pid === pid)
    const lines = index < 0 ? [] : runs.splice(index, 1)[0].lines
    const output = Buffer.concat(lines.map((line) => (line.partial ? bytesOf(line) : encode(line.text))))
    // The start of a framed message is not passed on.
    const torn = settings.framing ? (delivered[first + lines.length]?.length ?? 1) - 1 : 0
    const isWhole = output.length + torn >= certain && output.length <= atMost
    require(isWhole && output.equals(bytes.subarray(0, output.length)), `the output of ${pid} is not what it printed`)
  }
  require(next === delivered.length, `the children read ${next} messages, and ${delivered.length} were delivered`)

  const lines = frames.filter(({ type }) => type === 'line')
  const printed = Buffer.concat(lines.flatMap((line) => [bytesOf(line), NEWLINE]))
  require(Buffer.concat(files).equals(printed), 'the log file does not have every line in order')
  require(files.every((file) => file.at(-1) === NEWLINE[0]), 'a rotation tore a line')
  const counts = [status.logFile.written, status.logFile.rotations]
  require(isDeepStrictEqual(counts, [lines.length, files.length - 1]), 'the counts of the log file are wrong')
  return problems
}

const startsWith = (bytes, start) => bytes.subarray(0, start.length).equals(start)
const bytesOf = ({ base64, text }) => (base64 ? Buffer.from(base64, 'base64') : Buffer.from(text))

function runsOf(frames) {
  const runs = []
  let lines = []
  for (const frame of frames) {
    if (frame.type === 'line') lines.push(frame)
    if (!endsRun(frame)) continue
    runs.push({ lines, end: frame })
    lines = []
  }
  return runs
}

// Holds the records of the children and the clients against each other, and against the gateway's ledger.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { GAP } from './follower.js'
import { lineOf, mayBeStopped, numberOf, RECIPIENTS, recipientOf, SENDERS } from './messages.js'

/** Returns the disagreements, in words. `statuses` are by name, read once everything had stopped. */
export function audit(folder, lanes, statuses) {
  const problems = []
  const expect = (what, actual, wanted) => {
    if (!isDeepStrictEqual(actual, wanted))
      problems.push(`${what}: ${JSON.stringify(actual)}, not ${JSON.stringify(wanted)}`)
  }
  const printed = {}
  for (const lane of lanes) {
    const about = (what, ...values) => expect(`${lane.name}: ${what}`, ...values)
    printed[lane.name] = auditSource(lane, recordsOf(folder, lane.name), statuses[lane.name], about)
    auditSubscribers(lane, statuses[lane.name], about)
  }
  auditRouting(folder, printed, statuses, expect)
  return problems
}

/** One for each run that lived long enough to begin it, in order. */
export function* recordsOf(folder, name) {
  const files = readdirSync(folder).filter((file) => file.startsWith(`${name}-`) && file.endsWith('.in'))
  for (const file of files.sort()) {
    const bytes = readFileSync(join(folder, file))
    const counts = Buffer.concat([readFileSync(join(folder, file.replace(/in$/, 'out')))], 16)
    const [certain, atMost] = [0, 8].map((offset) => Number(counts.readBigUInt64LE(offset)))
    yield {
      pid: Number(/(\d+)\.in$/.exec(file)[1]),
      bytes,
      lines: bytes.toString().split('\n').slice(0, -1),
      certain,
      atMost,
    }
  }
}

/** The log that the witness saw, cut at each event that ends a run. */
function runsOf({ seen }) {
  const runs = [{ numbers: [], tails: [] }]
  for (const item of seen) {
    const run = runs.at(-1)
    if (typeof item === 'number') {
      if (item !== GAP) run.numbers.push(item)
    } else if (item.type === 'line') {
      run.tails.push(item.base64 ? Buffer.from(item.base64, 'base64') : Buffer.from(item.text))
    } else if ('code' in item) {
      run.pid = item.pid
      runs.push({ numbers: [], tails: [] })
    }
  }
  return runs
}

/** Returns the numbers that were printed in full, and how many lines were torn by a kill. */
function auditSource({ name, feeder, witness }, records, { ledger }, expect) {
  const read = new Uint8Array(feeder.accepted + 1)
  const printed = { marks: new Uint8Array(feeder.accepted + 1), torn: 0 }
  const runs = runsOf(witness)
  let last = 0
  for (const { pid, bytes, lines, certain, atMost } of records) {
    const numbers = lines.map((line) => numberOf(name, line))
    const wrong = numbers.findIndex((n, index) => !(n > (numbers[index - 1] ?? last) && n <= feeder.accepted))
    expect(`the first line that ${pid} read torn, twice or out of order`, lines[wrong]?.slice(0, 200), undefined)
    for (const n of numbers) read[n] = 1
    last = numbers.at(-1) ?? last

    const index = runs.findIndex((run) => run.pid === pid)
    expect(`whether the log has the end of run ${pid}`, index >= 0, true)
    const [run = { numbers: [], tails: [] }] = index < 0 ? [] : runs.splice(index, 1)
    const output = Buffer.concat([Buffer.from(run.numbers.map((n) => `${lineOf(name, n)}\n`).join('')), ...run.tails])
    expect(`whether the output of ${pid} is what it printed`, output.equals(bytes.subarray(0, output.length)), true)
    expect(`bytes of output of ${pid}`, output.length, Math.min(Math.max(output.length, certain), atMost))
    for (const n of run.numbers) printed.marks[n] = 1
    for (const tail of run.tails) {
      // A line that lacks only its newline is still an envelope.
      const n = numberOf(name, tail.toString())
      if (n) printed.marks[n] = 1
      else printed.torn++
    }
  }
  expect('runs with output and no record', runs.filter((run) => run.numbers.length + run.tails.length > 0).length, 0)
  const delivered = sum(read)
  const dropped = mayBeStopped(name) ? feeder.accepted - delivered : 0
  expect('the stdin ledger', ledger.stdin, { sent: feeder.accepted, delivered, pending: 0, dropped })
  const unread = feeder.acknowledged.filter(([first, last]) => read.subarray(first, last + 1).includes(0))
  expect('batches acknowledged and not read', unread, [])
  return printed
}

function auditSubscribers({ name, witness, rover, skipper }, { ledger, drops, read }, expect) {
  expect('the first gap of a subscriber that kept reading', witness.seen.indexOf(GAP, 1), -1)
  expect('lines read', read.stdout.lines, witness.lines)
  for (const { seen } of [rover, skipper]) {
    const differs = (item, seq) =>
      item !== GAP && item !== witness.seen[seq] && !isDeepStrictEqual(item, witness.seen[seq])
    expect('the first seq at which two subscribers differ', seen.findIndex(differs), -1)
    expect('the events of a subscriber', seen.length, witness.seen.length)
  }
  expect('lines dropped as overrun', drops.output.overrun, witness.lines - skipper.lines)
  // What the system had taken for a socket that then vanished is delivered, and yet never read.
  const received = witness.lines + rover.lines + skipper.lines
  const { sent, delivered, pending, dropped } = ledger.output
  expect('output delivered', delivered, mayBeStopped(name) ? Math.max(delivered, received) : received)
  expect('output unaccounted for or pending', [sent - delivered - dropped, pending], [0, 0])
}

function auditRouting(folder, printed, statuses, expect) {
  const arrived = Object.fromEntries(SENDERS.map((sender) => [sender, 0]))
  for (const recipient of RECIPIENTS) {
    const last = Object.fromEntries(SENDERS.map((sender) => [sender, 0]))
    let count = 0
    let wrong
    for (const { lines } of recordsOf(folder, recipient)) {
      for (const line of lines) {
        const sender = /^\{"src":"(\w+)"/.exec(line)?.[1]
        const n = numberOf(sender, line)
        if (!(n > last[sender] && printed[sender].marks[n] && recipientOf(n) === recipient))
          wrong ??= line.slice(0, 200)
        last[sender] = n
        arrived[sender]++
      }
      count += lines.length
    }
    expect(`${recipient}: the first envelope that was torn, repeated, out of order or not for it`, wrong, undefined)
    const { sent, delivered, pending, dropped } = statuses[recipient].ledger.stdin
    expect(
      `${recipient}: messages delivered, pending and unaccounted for`,
      [delivered, pending, sent - delivered - dropped],
      [count, 0, 0],
    )
    if (mayBeStopped(recipient)) continue
    const due = SENDERS.map((sender) => sum(printed[sender].marks.filter((_, n) => recipientOf(n) === recipient)))
    expect(`${recipient}: envelopes read`, count, sum(due))
  }
  for (const sender of SENDERS) {
    const { ledger, drops } = statuses[sender]
    const { marks, torn } = printed[sender]
    const [sent, delivered] = [sum(marks) + torn, arrived[sender]]
    expect(`${sender}: the routed ledger`, ledger.routed, { sent, delivered, pending: 0, dropped: sent - delivered })
    expect(`${sender}: malformed envelopes`, drops.routed.malformed, torn)
  }
}

const sum = (values) => values.reduce((total, value) => total + value, 0)

// Holds the record that a pool's replicas kept against its client's, and against the gateway's counts.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { NO_KEY } from './pool-client.js'

/** What the replicas did, in time order. */
export function recordOf(folder, name) {
  const lines = readFileSync(join(folder, `${name}.record`), 'utf8').split('\n')
  return lines.slice(0, -1).map((line) => {
    const [step, pid, key, number, kind] = line.split(' ')
    return { step, pid, key, number: Number(number), kind, text: `${key} ${number} ${kind}` }
  })
}

/** Returns the disagreements, in words. `status` was read once nothing was pending. */
export function auditPool(record, { name, accepted, requests, deadLetters }, status) {
  const problems = []
  const complain = (what) => problems.push(`${name}: ${what}`)
  const sent = new Set([...accepted, ...requests.map(({ text }) => text)])
  const dead = new Set(deadLetters.map(({ text }) => text))
  const [begun, ended] = [new Set(), new Set()]
  const latest = new Map()
  let repeats = 0
  for (const entry of record) {
    const { step, pid, key, number, kind, text } = entry
    const last = latest.get(key)
    if (step === 'ended') {
      ended.add(text)
      if (last && last.pid !== pid) complain(`two replicas had the key of "${text}" at once`)
      continue
    }
    if (!sent.has(text)) complain(`"${text}" was torn or never accepted`)
    if (begun.has(text)) repeats++
    if (begun.has(text) && kind === 'request') complain(`the request "${text}" was repeated`)
    if (last?.number > number) complain(`"${text}" came out of order, after "${last.text}"`)
    begun.add(text)
    if (key !== NO_KEY) latest.set(key, entry)
  }
  for (const text of accepted) {
    if (!ended.has(text) && !dead.has(text)) complain(`"${text}" was neither handled nor a dead letter`)
  }
  const answered = requests.filter(({ reply }) => reply !== undefined)
  for (const { text, reply } of answered) if (reply !== `${text}\n`) complain(`"${text}" got the reply "${reply}"`)
  for (const { text, reason } of deadLetters) {
    if (reason === 'attempts' && !sent.has(text)) complain(`the dead letter "${text}" was never accepted`)
  }
  if (dead.size < deadLetters.length) complain('a message became a dead letter twice')
  if (repeats > status.redelivered) complain(`${repeats} repeats exceed redelivered, which is ${status.redelivered}`)

  // A request that failed may or may not have entered the queue.
  const ledger = status.ledger.stdin
  const failed = ledger.sent - accepted.length - answered.length
  const isRight =
    failed >= 0 &&
    failed <= requests.length - answered.length &&
    ledger.delivered === accepted.length - dead.size + answered.length &&
    ledger.dropped === dead.size + failed
  const seen = `${accepted.length} accepted, ${dead.size} dead letters and ${answered.length} replies`
  if (!isRight) complain(`the ledger ${JSON.stringify(ledger)} disagrees with ${seen}`)
  return problems
}

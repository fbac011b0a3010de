// Compares what senders, children and subscribers recorded while their gateway was being killed.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

const linesOf = (folder, file) => readFileSync(join(folder, file), 'utf8').split('\n').slice(0, -1)

/** Each time that a child took up a message, in time order: `{ child, text, isDone }`. */
export function handledBy(folder, name) {
  const runs = readdirSync(folder).filter((file) => file.startsWith(`${name}-`) && file.endsWith('.in'))
  if (runs.length > 0)
    return runs.sort().flatMap((child) => linesOf(folder, child).map((text) => ({ child, text, isDone: true })))
  const handled = []
  const latest = new Map()
  for (const line of linesOf(folder, `${name}.record`)) {
    const [, step, child, text] = /^(\w+) (\d+) (.*)$/.exec(line)
    if (step === 'began') latest.set(child, handled[handled.push({ child, text, isDone: false }) - 1])
    else latest.get(child).isDone = true
  }
  return handled
}

export function repeatsIn(handled) {
  return handled.length - new Set(handled.map(({ text }) => text)).size
}

export function auditHandling({ name, senders, handled, status }) {
  const problems = senders.flatMap((sender) => sender.problems)
  const done = new Set(handled.filter(({ isDone }) => isDone).map(({ text }) => text))
  for (const { key, accepted, unknown } of senders) {
    const missing = accepted.find((text) => !done.has(text))
    if (missing) problems.push(`"${missing}" got 202 and was never handled`)
    const own = handled.filter(({ text }) => text.startsWith(`${key} `))
    const stored = [...accepted, ...unknown.filter((text) => done.has(text))].sort((a, b) => numberOf(a) - numberOf(b))
    problems.push(...orderProblems(own, stored))
  }
  const { sent, delivered, dropped } = status.ledger.stdin
  if (sent !== done.size || delivered !== sent || dropped > 0) {
    problems.push(`the ledger ${JSON.stringify(status.ledger.stdin)} disagrees with ${done.size} handled messages`)
  }
  const repeats = repeatsIn(handled)
  if (repeats > status.redelivered) problems.push(`${repeats} repeats exceed redelivered, ${status.redelivered}`)
  return problems.map((problem) => `${name}: ${problem}`)
}

const numberOf = (text) => Number(text.split(' ')[1])

/** A message is taken up only when all before it are done. Only a new child may go back, after a crash. */
function orderProblems(handled, stored) {
  const places = new Map(stored.map((text, place) => [text, place]))
  const lastOf = new Map()
  let doneBefore = 0
  for (const { child, text, isDone } of handled) {
    const place = places.get(text)
    if (place === undefined) return [`"${text}" was never sent, or was taken up and then lost`]
    if (place > doneBefore || place <= (lastOf.get(child) ?? -1)) return [`"${text}" was handled out of order`]
    lastOf.set(child, place)
    if (isDone && place === doneBefore) doneBefore++
  }
  return []
}

/** Between two gaps, the lines of a replica are a stretch of what one child recorded, with nothing left out. */
export function auditSubscriber({ name, subscriber, handled }) {
  const records = new Map()
  for (const { child, text } of handled) records.set(child, `${records.get(child) ?? '\n'}${text}\n`)
  const problems = [...subscriber.problems]
  const stretches = new Map()
  const check = () => {
    for (const lines of stretches.values()) {
      const isTrue = [...records.values()].some((record) => record.includes(lines))
      if (!isTrue) problems.push(`no child printed the lines from ${JSON.stringify(lines.slice(0, 40))} in a row`)
    }
    stretches.clear()
  }
  let last = 0
  for (const [seq, event] of subscriber.events) {
    const [type, , replica, text] = event.split('|')
    if (seq !== last + 1) check()
    if (type === 'line') stretches.set(replica, `${stretches.get(replica) ?? '\n'}${text}\n`)
    last = seq
  }
  check()
  return problems.map((problem) => `${name}: ${problem}`)
}

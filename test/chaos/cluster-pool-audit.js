// Holds the record that the replicas on all gateways kept against the client's, the pool's log and the pool's counts.
import { isDeepStrictEqual } from 'node:util'
import { textsOf } from '../support/gateway.js'

const textsAt = (record, wanted) => record.flatMap(({ step, text }) => (step === wanted ? text : []))
const repeatsOf = (texts) => texts.length - new Set(texts).size

export const repeatsIn = (record) => repeatsOf(textsAt(record, 'began'))

/** Returns the disagreements, in words. All was read once nothing was pending. */
export function auditClusterPool({ client: { accepted, inDoubt }, record, logs, deadLetters, status }) {
  const problems = []
  const begun = new Set(textsAt(record, 'began'))
  const ended = Object.create(null)
  for (const text of textsAt(record, 'ended')) ended[text] = (ended[text] ?? 0) + 1
  const dead = new Set(deadLetters.map(({ text }) => text))
  const answers = textsOf(logs[0])
  const answered = new Set(answers)

  for (const text of accepted) {
    if (!ended[text] && !dead.has(text)) problems.push(`"${text}" was neither handled nor a dead letter`)
    else if (ended[text] && !answered.has(text)) problems.push(`the answer to "${text}" is not in the log`)
  }
  const sent = new Set([...accepted, ...inDoubt])
  for (const text of begun) if (!sent.has(text)) problems.push(`"${text}" was torn, or said not to be sent`)
  for (const text of dead) if (!text.endsWith('poison')) problems.push(`"${text}" is a dead letter, and did no harm`)
  const repeats = repeatsIn(record)
  if (repeats > status.redelivered)
    problems.push(`${repeats} repeats exceed redelivered, which is ${status.redelivered}`)

  for (const text of answers)
    if (!(ended[text]-- > 0)) problems.push(`the log has "${text}" more often than it was printed`)
  if (logs[0].some(({ seq }, index) => seq !== index + 1)) problems.push("the log's numbers have a gap")
  const shortest = Math.min(...logs.map(({ length }) => length))
  const differs = (log) => !isDeepStrictEqual(log.slice(0, shortest), logs[0].slice(0, shortest))
  if (logs.some(differs)) problems.push('the gateways give different logs')

  // A send that was tried again as a server died may be stored twice. Nothing else may be counted twice.
  const ledger = status.ledger.stdin
  const twice = ledger.sent - begun.size
  if (deadLetters.length - dead.size > twice) problems.push('a message became a dead letter twice')
  if (twice < 0 || twice > repeats || ledger.dropped !== deadLetters.length) {
    problems.push(
      `the ledger ${JSON.stringify(ledger)} disagrees with ${begun.size} jobs and ${deadLetters.length} dead letters`,
    )
  }
  return problems
}

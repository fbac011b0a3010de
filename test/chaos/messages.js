// The numbered messages, and who gets them.

/** These print what they are sent. `steady` is never stopped and its subscribers never vanish, so it may lose nothing. */
export const SOURCES = ['steady', 'left', 'right']
/** The routed ones among them, whose lines go on as envelopes. */
export const SENDERS = ['left', 'right']
/** These only read. `vault` is never stopped, so it must get all that is printed for it. */
export const RECIPIENTS = ['sink', 'vault']

export const mayBeStopped = (name) => name !== 'steady' && name !== 'vault'
export const recipientOf = (n) => RECIPIENTS[Math.floor(n / 50) % 2]

const FILLINGS = ['', 'é', '😀', '上é😀', 'plain text']
export const LONGER_THAN_A_PIPE = 'é😀'.repeat(12_000)

export function lineOf(source, n) {
  const filling = n % 20_011 === 0 ? LONGER_THAN_A_PIPE : FILLINGS[n % FILLINGS.length]
  return `{"src":"${source}","dest":"${recipientOf(n)}","body":{"n":${n},"t":"${filling}"}}`
}

/** The number of a line that is one of this source's to the letter, or else undefined. */
export function numberOf(source, line) {
  const start = line.indexOf('"n":') + 4
  const n = Number(line.slice(start, line.indexOf(',', start)))
  return line === lineOf(source, n) ? n : undefined
}

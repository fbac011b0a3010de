import { perSecond } from './workload.js'

const CONNECTIONS = 32

let lastNumber = 0

/** Calls a second, when each connection makes one `call` after another until `count` are done. */
export async function callRate(open, count, call) {
  const connections = await Promise.all(Array.from({ length: CONNECTIONS }, open))
  const end = lastNumber + count
  const began = performance.now()
  await Promise.all(
    connections.map(async (connection) => {
      while (lastNumber < end) await call(connection, ++lastNumber)
    }),
  )
  const rate = perSecond(count, began)
  for (const { socket } of connections) socket.destroy()
  return rate
}

export function check(response, ...parts) {
  if (!parts.every((part) => response.includes(part))) throw new Error(`a wrong answer: ${response}`)
}

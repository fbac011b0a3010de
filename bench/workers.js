// Replicas, pacing and answers.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { inTurn, row } from './support/figures.js'
import { expectBytes, openHttp, openWebSocket } from './support/light-client.js'
import { startLinegate, using } from './support/servers.js'
import { numberedLines, perSecond } from './support/workload.js'

export const SLEEPER =
  'require("readline").createInterface(process.stdin).on("line", (job) => setTimeout(console.log, 100, job))'
export const JOBS_PER_REPLICA = 10

/** All the requests are made at once, and each must get its own text back. */
export async function replyRate(port, name, count) {
  const opening = Array.from({ length: count }, () => openHttp(port, `/v1/processes/${name}/requests`, {}))
  const connections = await Promise.all(opening)
  const ask = async (connection, index) => {
    const response = await connection.post(`job ${index}`)
    if (!response.endsWith(`\r\n\r\njob ${index}\n`)) throw new Error(`job ${index} was answered with ${response}`)
    connection.socket.destroy()
  }
  const began = performance.now()
  await Promise.all(connections.map(ask))
  return perSecond(count, began)
}

export async function replicas() {
  const pool = (count) => ({ command: [process.execPath, '-e', SLEEPER], ack: true, replicas: count })
  const samples = await using(startLinegate({ processes: { eight: pool(8), one: pool(1) } }), ({ port }) =>
    inTurn({
      ours: () => replyRate(port, 'eight', 8 * JOBS_PER_REPLICA),
      theirs: () => replyRate(port, 'one', JOBS_PER_REPLICA),
    }),
  )
  const work = '8 replicas of a worker that sleeps 100 ms'
  return [row({ work, unit: 'replies/s', ...samples, peer: 'one replica', target: 7.5 })]
}

/** From posting the lines until a subscriber has them all back. */
async function echoRate(port, { count, text, frames }) {
  const socket = await openWebSocket(port)
  const post = async () => {
    const response = await fetch(`http://127.0.0.1:${port}/v1/processes/main/messages`, { method: 'POST', body: text })
    if (!response.ok) throw new Error(`the lines were refused: ${await response.text()}`)
  }
  const began = performance.now()
  await Promise.all([expectBytes(socket, frames), post()])
  const rate = perSecond(count, began)
  socket.close()
  return rate
}

/** From posting the lines until they are delivered. Like the bare loop, it has no subscriber to serve. */
async function deliveryRate(port, { count, text }) {
  const url = `http://127.0.0.1:${port}/v1/processes/main/messages?wait=delivered`
  const began = performance.now()
  const answer = await (await fetch(url, { method: 'POST', body: text })).json()
  if (answer.delivered !== count) throw new Error(`the lines were not delivered: ${JSON.stringify(answer)}`)
  return perSecond(count, began)
}

/** Keeps `window` lines under way to a `cat` of its own, with one write for each read and no network. */
async function bareRate({ count, width, text }, window) {
  const cat = spawn('cat', { stdio: ['pipe', 'pipe', 'inherit'] })
  await once(cat, 'spawn')
  let [written, echoed] = [0, 0]
  const fill = () => {
    const end = Math.min(Math.floor(echoed / width) + window, count) * width
    if (end > written) cat.stdin.write(text.subarray(written, end))
    written = end
  }
  const began = performance.now()
  await new Promise((resolve, reject) => {
    cat.stdout.on('data', (bytes) => {
      if (!bytes.equals(text.subarray(echoed, echoed + bytes.length))) reject(new Error(`wrong bytes after ${echoed}`))
      echoed += bytes.length
      if (echoed === text.length) resolve()
      else fill()
    })
    fill()
  })
  const rate = perSecond(count, began)
  cat.stdin.end()
  await once(cat, 'close')
  return rate
}

async function versusBareLoop(work, settings, window, count) {
  const lines = numberedLines(count)
  const main = { command: ['cat'], ...settings, stdin: { queue: '64MiB', ...settings.stdin } }
  const samples = await using(startLinegate({ server: { maxMessage: '32MiB' }, processes: { main } }), ({ port }) =>
    inTurn({
      ours: () => deliveryRate(port, lines),
      echoed: () => echoRate(port, lines),
      theirs: () => bareRate(lines, window),
    }),
  )
  const common = { unit: 'messages/s', theirs: samples.theirs, peer: 'bare loop' }
  return [
    row({ ...common, work, ours: samples.ours, target: 0.5 }),
    row({ ...common, work: 'the same, on to a subscriber', ours: samples.echoed }),
  ]
}

export const paced = () => versusBareLoop('`cat` with `stdin.pace`', { stdin: { pace: true } }, 1, 15_000)

export const acked = () => versusBareLoop('`cat` with `ack` and a window of 64', { ack: { window: 64 } }, 64, 200_000)

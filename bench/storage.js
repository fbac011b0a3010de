// Messages that are on disk before they are accepted, and output that is stored as it passes.
import { randomBytes } from 'node:crypto'
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { restSends } from './http.js'
import { versus } from './streams.js'
import { inTurn, row } from './support/figures.js'
import { SCRATCH, startLinegate, using } from './support/servers.js'
import { numberedLines, PRINTER } from './support/workload.js'

const BACKLOG_BYTES = 1e9
const LINES_A_BODY = 1000
const SENDERS = 4

export async function durable() {
  const samples = await restSends({ storage: { dir: join(SCRATCH, 'durable') } })
  const work = 'durable REST sends, 32 connections'
  return [row({ work, unit: 'requests/s', ...samples, peer: 'empty Fastify route', target: 0.5 })]
}

/** The rate means little without the share of its lines that was stored. */
export async function history() {
  const lines = numberedLines(2_000_000)
  let before = 0
  const storedShare = async ({ port }) => {
    const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()
    const unstored = Number(/^linegate_storage_unstored_events_total\S* (\S+)/m.exec(metrics)[1]) - before
    before += unstored
    return 100 * (1 - unstored / lines.count)
  }
  const more = (linegate) => ({ stored: () => storedShare(linegate) })
  const config = { storage: { dir: join(SCRATCH, 'history') } }
  const { ours, theirs, stored } = await versus(PRINTER, 1, lines, numberedLines(150_000), more, config)
  const work = '100-byte lines to 1 raw subscriber, with storage'
  return [
    row({ work, unit: 'lines/s', ours, peer: 'websocketd', theirs, target: 15 }),
    row({ work: 'the share of those lines that was stored', unit: '%', ours: stored }),
  ]
}

export async function backlog() {
  const start = (name, command) =>
    startLinegate({
      storage: { dir: join(SCRATCH, name) },
      processes: { main: { command, stdin: { queue: '1GiB' }, stop: { timeout: '100ms' } } },
    })
  const deaf = ['sleep', '3600']
  const body = Array.from({ length: LINES_A_BODY }, () => `${randomBytes(50).toString('hex').slice(1)}\n`).join('')
  const bodies = BACKLOG_BYTES / body.length

  const filling = await using(start('backlog', deaf), async ({ port, mebibytes }) => {
    let sent = 0
    const send = async () => {
      while (sent++ < bodies) await call(port, 'messages', body)
    }
    await Promise.all(Array.from({ length: SENDERS }, send))
    return mebibytes('VmHWM')
  })
  const startup = (name) => () => using(start(name, deaf), ({ startupMs }) => startupMs)
  const starts = await inTurn({ ours: startup('backlog'), theirs: startup('empty') })
  const draining = await using(start('backlog', ['wc', '-l']), async ({ port, mebibytes }) => {
    await call(port, 'stdin/close?timeout=10m', '')
    const count = Number(await call(port, 'stream?tail=1'))
    if (count !== bodies * LINES_A_BODY) throw new Error(`${count} of ${bodies * LINES_A_BODY} lines arrived`)
    return mebibytes('VmHWM')
  })
  rmSync(join(SCRATCH, 'backlog'), { recursive: true })
  return [
    row({ work: 'peak memory while a backlog of 1 GB builds up', unit: 'MiB', ours: [filling], limit: 250 }),
    row({ work: 'peak memory while it is worked off', unit: 'MiB', ours: [draining], limit: 250 }),
    row({ work: 'start on a backlog of 1 GB', unit: 'ms', ...starts, peer: 'on an empty folder', ceiling: 3 }),
  ]
}

async function call(port, route, body) {
  const response = await fetch(`http://127.0.0.1:${port}/v1/processes/main/${route}`, {
    method: body === undefined ? 'GET' : 'POST',
    body,
  })
  const text = await response.text()
  if (!response.ok) throw new Error(`${route}: ${text}`)
  return text
}

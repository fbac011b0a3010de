// What it costs to keep watch over processes that do nothing.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { setTimeout as pause } from 'node:timers/promises'
import { ROUNDS, row } from './support/figures.js'
import { startLinegate, using } from './support/servers.js'

const PROCESSES = 200
/** The default `live.every`, so each round holds one probe of each process. */
const ROUND_MS = 10_000

/** Of all the gateway's threads, and of the probe commands that it has collected. Linux counts in hundredths. */
function cpuMs(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  return fields.slice(11, 15).reduce((sum, ticks) => sum + ticks * 10, 0)
}

/** Each child is a shell with a descendant. Gives the share of one core in each round. */
function idleShares(settingsOf) {
  const entries = Array.from({ length: PROCESSES }, (_, index) => [
    `p${index}`,
    { command: 'cat; exit', ...settingsOf(index) },
  ])
  return using(startLinegate({ processes: Object.fromEntries(entries) }), async ({ pid, port }) => {
    const shares = []
    await pause(ROUND_MS * 1.5)
    while (shares.length < ROUNDS) {
      const before = cpuMs(pid)
      await pause(ROUND_MS)
      shares.push(((cpuMs(pid) - before) / ROUND_MS) * 100)
    }
    const { processes } = await (await fetch(`http://127.0.0.1:${port}/v1/processes`)).json()
    if (processes.some(({ state, run }) => state !== 'running' || run !== 1))
      throw new Error('a process did not stay up')
    return shares
  })
}

export async function supervised() {
  let requests = 0
  const server = createServer((_, response) => response.end(String(++requests))).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const address = `127.0.0.1:${server.address().port}`
  const probes = [{ http: `http://${address}/up` }, { tcp: address }, { exec: ['true'] }]
  const ours = await idleShares((index) => ({ ready: probes[index % 3], live: probes[index % 3], maxMemory: '100MiB' }))
  server.close()
  if (requests < (PROCESSES / 3) * (ROUNDS + 1)) throw new Error(`only ${requests} http probes came`)
  const theirs = await idleShares(() => ({}))
  const work = `${PROCESSES} idle processes with probes and memory limits`
  return [row({ work, unit: '% of one core', ours, peer: 'itself without them', theirs, limit: 5 })]
}

// Many HTTP callers at once.
import { callRate, check } from './support/calls.js'
import { inTurn, row } from './support/figures.js'
import { openHttp } from './support/light-client.js'
import { startLinegate, startPeer, using } from './support/servers.js'

/** The rates of a gateway with these settings, and of an empty route. */
export async function restSends(settings = {}) {
  const count = 50_000
  const sendRate = (port, path) =>
    callRate(
      () => openHttp(port, path, { 'content-type': 'text/plain' }),
      count,
      async (connection, number) => check(await connection.post(`${String(number).padEnd(99, 'x')}\n`), 'HTTP/1.1 202'),
    )
  return using(startLinegate({ ...settings, processes: { main: { command: ['wc', '-l'] } } }), (linegate) =>
    using(startPeer('empty-route'), async (fastify) => {
      const rates = await inTurn({
        ours: () => sendRate(linegate.port, '/v1/processes/main/messages'),
        theirs: () => sendRate(fastify.port, '/'),
      })
      const base = `http://127.0.0.1:${linegate.port}/v1/processes/main`
      await fetch(`${base}/stdin/close`, { method: 'POST' })
      check(await (await fetch(`${base}/stream?after=0`)).text(), `${count * (rates.ours.length + 1)}\n`)
      return rates
    }),
  )
}

export async function rest() {
  const samples = await restSends()
  return [
    row({
      work: 'REST sends, 32 connections',
      unit: 'requests/s',
      ...samples,
      peer: 'empty Fastify route',
      target: 0.9,
    }),
  ]
}

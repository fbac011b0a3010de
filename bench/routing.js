// Envelopes from one child to another.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { inTurn, row } from './support/figures.js'
import { expectBytes, frameOf, openTcp, openWebSocket } from './support/light-client.js'
import { SCRATCH, startLinegate, startPeer, using } from './support/servers.js'
import { PRINTER, perSecond } from './support/workload.js'

const COUNT = 500_000

export async function routed() {
  const envelope = (_, id) =>
    `${`{"src":"a","dest":"b","body":{"type":"data","msg_id":${id},"text":"`.padEnd(96, 'x')}"}}\n`
  const file = join(SCRATCH, 'envelopes')
  writeFileSync(file, Array.from({ length: COUNT }, envelope).join(''))
  // The recipient compares what it gets with the file, byte for byte.
  const commands = { a: PRINTER, b: ['sh', '-c', `while cmp -s -n ${COUNT * 100} - ${file}; do echo same; done`] }
  const processes = { a: { command: commands.a, protocol: 'routed' }, b: { command: commands.b, protocol: 'routed' } }
  const timed = async (arrived, begin) => {
    const began = performance.now()
    await Promise.all([arrived, begin()])
    return perSecond(COUNT, began)
  }
  const samples = await using(startLinegate({ processes }), (linegate) =>
    using(startPeer('plain-router', JSON.stringify(commands)), async (plain) => {
      const [socket, connection] = [
        await openWebSocket(linegate.port, '/v1/processes/b/stream'),
        await openTcp(plain.port),
      ]
      const url = `http://127.0.0.1:${linegate.port}/v1/processes/a/messages`
      const rates = await inTurn({
        ours: () =>
          timed(expectBytes(socket, frameOf('same')), () => fetch(url, { method: 'POST', body: 'envelopes' })),
        theirs: () =>
          timed(expectBytes(connection, Buffer.from('same\n')), () => connection.socket.write('envelopes\n')),
      })
      socket.close()
      return rates
    }),
  )
  return [row({ work: 'routed 100-byte envelopes', unit: 'envelopes/s', ...samples, peer: 'plain router', target: 3 })]
}

import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/**
 * A TCP relay in front of a gateway, for tests of a bad network. `budget()` is asked once a connection for how many
 * bytes of the answer get through before the connection is cut.
 */
export async function relayTo(t, gateway, budget = () => Number.POSITIVE_INFINITY) {
  const sockets = new Set()
  const relay = { gateway, budget, connections: 0, cut: () => sockets.forEach((socket) => void socket.destroy()) }

  const server = createServer((near) => {
    const far = connect(Number(new URL(relay.gateway.url).port), '127.0.0.1')
    let left = relay.budget()
    relay.connections++
    for (const socket of [near, far]) {
      sockets.add(socket)
      // Resets are what this relay is for.
      socket.on('error', () => {}).on('close', () => sockets.delete(socket))
    }
    near.on('close', () => far.destroy()).pipe(far)
    far.on('close', () => near.end())
    far.on('data', (chunk) => {
      const hasRoom = near.write(chunk.subarray(0, left))
      left -= chunk.length
      if (left <= 0) far.destroy()
      else if (!hasRoom) far.pause()
    })
    near.on('drain', () => far.resume())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => {
    relay.cut()
    server.close()
  })
  return Object.assign(relay, { url: `http://127.0.0.1:${server.address().port}` })
}

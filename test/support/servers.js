// What probes in tests are aimed at.
import { createServer } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { eventOf } from './wait.js'

/** An HTTP server of the test's own. Gives its `HOST:PORT`. */
export async function listen(t, handler, tls) {
  const server = (tls ? createSecureServer(tls, handler) : createServer(handler)).listen(0, '127.0.0.1')
  t.teardown(() => {
    server.close()
    server.closeAllConnections()
  })
  await eventOf(server, 'listening')
  return `127.0.0.1:${server.address().port}`
}

/** A port for a child to listen on at another loopback address. The test holds it on 127.0.0.1, so nobody is given it. */
export const reservePort = async (t) => Number((await listen(t)).split(':')[1])

import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import websocket, { type WebSocket } from '@fastify/websocket'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'

/** The options that make a GET route a WebSocket too. */
export interface SocketOptions {
  /** Runs before the handshake, so this is where to refuse. It runs for plain requests as well. */
  preHandler(request: FastifyRequest): Promise<void>
  wsHandler(ws: WebSocket, request: FastifyRequest): void
}

/** An app that embeds the gateway may have its own WebSocket support, and a server can have only one. */
async function webSockets(app: FastifyInstance): Promise<void> {
  if (app.hasDecorator('websocketServer')) return
  await app.register(websocket, {
    // Frames are written straight to the socket, which compression would corrupt.
    options: {
      maxPayload: app.gateway.config.server.maxMessage,
      perMessageDeflate: false,
      clientTracking: false,
      autoPong: false,
    },
    // The default closes every socket at once, before the children's last lines.
    preClose: (done) => done(),
    errorHandler(error, socket) {
      // After a protocol error ws is already closing with the right code, which terminating would lose.
      if (socket.readyState !== socket.OPEN) return app.log.debug({}, `a WebSocket failed: ${error.message}`)
      app.log.error({ err: error }, 'a WebSocket handler failed unexpectedly')
      socket.terminate()
    },
  })
  app.server.on('upgrade', (_request, socket) => closeIfRefused(socket as Socket))
}

/**
 * Node no longer watches a socket that asked for an upgrade, and the plugin closes it only after a refusal that passed
 * its own hook. A malformed URL does not, nor does a route or an earlier hook of an app that embeds the gateway.
 */
function closeIfRefused(socket: Socket & { _httpMessage?: ServerResponse }): void {
  socket._httpMessage?.once('finish', () => socket.destroy())
}

export default fp(webSockets, { name: 'linegate-websockets', dependencies: ['linegate-gateway'] })

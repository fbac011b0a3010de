import { isUtf8 } from 'node:buffer'
import type { WebSocket } from '@fastify/websocket'
import type { FastifyRequest } from 'fastify'
import type { SocketOptions } from '../../plugins/websockets.js'
import type { Router } from '../../src/routing/router.js'
import { type PeerSocket, SocketPeer } from '../../src/routing/socket-peer.js'
import { ClientSocket, releaseOnClose } from './socket.js'

/** The address is claimed before the handshake, so that a taken one is refused with a status. */
export function addressSocketOptions(router: Router): SocketOptions {
  const peers = new WeakMap<FastifyRequest, SocketPeer>()
  return {
    async preHandler(request) {
      if (!request.ws) return
      const { address } = request.params as { address: string }
      request.grant.requireReach(address)
      const peer = new SocketPeer(address, router, request.grant)
      peers.set(request, peer)
      releaseOnClose(request.raw.socket, () => peer.close())
      await peer.confirm()
    },
    wsHandler(ws, request) {
      const peer = peers.get(request) as SocketPeer
      peer.attach(new AddressSocket(ws, request, peer))
    },
  }
}

/** A WebSocket that owns an address and trades envelopes. */
class AddressSocket extends ClientSocket implements PeerSocket {
  private resume: (() => void) | undefined

  constructor(
    ws: WebSocket,
    request: FastifyRequest,
    private readonly peer: SocketPeer,
  ) {
    super(ws, request)
  }

  setPaused(paused: boolean): void {
    if (paused === (this.resume !== undefined)) return
    this.resume?.()
    this.resume = paused ? this.pause() : undefined
  }

  evicted(): void {
    this.close(1008, 'address_taken: an owner on another gateway took the address while this one was cut off.')
  }

  tooLarge(detail: string): void {
    this.close(1009, `too_large: ${detail}.`)
  }

  shutdown(): void {
    this.peer.whenWritten(() => this.close(1001, 'The gateway is stopping.'))
  }

  protected receive(frame: Buffer): void {
    if (isUtf8(frame)) this.peer.receive(frame)
    else this.close(1007, 'An envelope is UTF-8 text.')
  }

  protected closed(): void {
    this.peer.close()
  }
}

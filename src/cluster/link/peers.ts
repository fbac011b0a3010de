import { EventEmitter } from 'node:events'
import type { Msg } from '@nats-io/transport-node'
import { asBuffer, FrameReader } from '../../lines/frames.js'
import type { Directory } from '../directory/directory.js'
import { FORMAT } from '../nats/names.js'
import type { Handlers } from './calls.js'
import { type PacketHead, PeerGateway, type PeerGatewayHost } from './peer.js'

const TICK_MS = 100
const NO_RESPONDERS = 503

/** The other gateways that this one has dealt with, and the subscription that brings their packets. */
export class PeerGateways extends EventEmitter<{ changed: [PeerGateway] }> implements PeerGatewayHost {
  readonly known = new Map<string, PeerGateway>()
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref()

  constructor(
    readonly directory: Directory,
    readonly handlers: Handlers,
    readonly holdTime: () => number,
  ) {
    super()
    const { connection, leases, id } = directory
    connection.on('opened', (nats) => {
      const callback = (error: Error | null, packet: Msg): void =>
        error ? connection.fault('cannot hear other gateways', error) : this.receive(packet)
      nats.subscribe(connection.names.link(id, '*'), { callback })
    })
    const allChanged = (): void => {
      for (const peer of this.known.values()) peer.changed()
    }
    connection.on('up', allChanged).on('down', allChanged)
    leases.on('changed', (gateway) => this.get(gateway).changed())
  }

  get(id: string): PeerGateway {
    const peer = this.known.get(id) ?? new PeerGateway(id, this)
    this.known.set(id, peer)
    return peer
  }

  get alive(): PeerGateway[] {
    return this.directory.leases.others.map((id) => this.get(id))
  }

  changed(peer: PeerGateway): void {
    this.emit('changed', peer)
  }

  close(): void {
    clearInterval(this.timer)
    for (const peer of this.known.values()) peer.close()
  }

  private tick(): void {
    for (const [id, peer] of this.known) {
      peer.tick()
      if (!peer.isLinked && !this.directory.table.rows.lease.has(id)) this.known.delete(id)
    }
  }

  private receive({ subject, data, headers }: Msg): void {
    const from = subject.slice(subject.lastIndexOf('.') + 1)
    try {
      if (headers?.code === NO_RESPONDERS) {
        this.known.get(from)?.setOffNats(true)
        return
      }
      const [packet] = new FrameReader().push(asBuffer(data))
      const head = packet?.head as PacketHead | undefined
      if (!packet || head?.format !== FORMAT) throw new Error(`it is not in format ${FORMAT}`)
      // One whose lease the watch has yet to show will send it again.
      if (this.known.has(from) || this.directory.table.rows.lease.has(from)) this.get(from).receive(head, packet.body)
    } catch (error) {
      this.directory.connection.fault('dropped a packet from another gateway, and the link with it', error)
      this.known.get(from)?.close()
    }
  }
}

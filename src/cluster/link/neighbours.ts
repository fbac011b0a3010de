import { EventEmitter } from 'node:events'
import type { Msg } from '@nats-io/transport-node'
import type { Directory } from '../directory/directory.js'
import { asBuffer, FrameReader } from '../frames.js'
import { FORMAT } from '../names.js'
import type { Handlers } from './calls.js'
import { Neighbour, type NeighbourHost, type PacketHead } from './neighbour.js'

const TICK_MS = 100
const NO_RESPONDERS = 503

/** The other gateways that this one has dealt with, and the subscription that brings their packets. */
export class Neighbours extends EventEmitter<{ changed: [Neighbour] }> implements NeighbourHost {
  readonly known = new Map<string, Neighbour>()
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
      for (const neighbour of this.known.values()) neighbour.changed()
    }
    connection.on('up', allChanged).on('down', allChanged)
    leases.on('changed', (gateway) => this.get(gateway).changed())
  }

  get(id: string): Neighbour {
    const neighbour = this.known.get(id) ?? new Neighbour(id, this)
    this.known.set(id, neighbour)
    return neighbour
  }

  get alive(): Neighbour[] {
    return this.directory.leases.others.map((id) => this.get(id))
  }

  changed(neighbour: Neighbour): void {
    this.emit('changed', neighbour)
  }

  close(): void {
    clearInterval(this.timer)
    for (const neighbour of this.known.values()) neighbour.close()
  }

  private tick(): void {
    for (const [id, neighbour] of this.known) {
      neighbour.tick()
      if (!neighbour.isLinked && !this.directory.table.rows.lease.has(id)) this.known.delete(id)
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

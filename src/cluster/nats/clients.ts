import { JetStreamApiError, type JetStreamClient, type JetStreamManager, jetstreamManager } from '@nats-io/jetstream'
import type { NatsConnection } from '@nats-io/transport-node'
import { GatewayError } from '../../core/errors.js'
import { ANSWER_MS } from './dial.js'

export interface Clients {
  nats: NatsConnection
  streams: JetStreamClient
  manager: JetStreamManager
}

/** Throws if the account has no JetStream. The server need have none itself, if it leads to one that has. */
export async function clientsOf(nats: NatsConnection): Promise<Clients> {
  const manager = await jetstreamManager(nats, { timeout: ANSWER_MS, checkAPI: false })
  try {
    await manager.getAccountInfo()
  } catch (error) {
    // Any other failure may pass. If it does not, the directory meets it too, and reports it.
    if (error instanceof Error && error.name === 'JetStreamNotEnabled') refuse(nats, error)
  }
  return { nats, manager, streams: manager.jetstream() }
}

function refuse(nats: NatsConnection, { cause }: Error): void {
  const where = `NATS at ${nats.getServer()}`
  if (!nats.info?.jetstream) {
    const remedy = 'start it with -js, or enable JetStream for the account on a server that it leads to'
    throw new GatewayError('bad_config', `${where} has no JetStream; ${remedy}`)
  }
  // A JetStream that gives no answer at all may be starting.
  if (cause instanceof JetStreamApiError) {
    throw new GatewayError('bad_config', `${where} has no JetStream for this account; give it "jetstream: enabled"`)
  }
}

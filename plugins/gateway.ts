import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import type { Config } from '../src/config/schema.js'
import { GatewayError } from '../src/core/errors.js'
import type { ReloadResult } from '../src/core/wire.js'
import type { Gateway } from '../src/gateway/gateway.js'
import { OpenStreams } from '../src/gateway/open-streams.js'

export interface Runtime {
  gateway: Gateway
  /** Rereads the configuration, where it came from a file. */
  load: (() => Config) | undefined
  /** The operator has accepted that anyone who can reach the port may use it. */
  noAuth: boolean
}

declare module 'fastify' {
  interface FastifyInstance {
    gateway: Gateway
    streams: OpenStreams
    reloadGateway(): Promise<ReloadResult>
  }
}

/** Ties the gateway's lifetime to the app's: children stop and streams drain before the server closes. */
async function lifetime(app: FastifyInstance, runtime: Runtime): Promise<void> {
  const { gateway } = runtime
  const streams = new OpenStreams(gateway)
  app.decorate('gateway', gateway)
  app.decorate('streams', streams)
  app.decorate('reloadGateway', () => reload(runtime))
  const close = async (): Promise<void> => {
    await gateway.close()
    await streams.drain()
  }
  app.addHook('preClose', close)
  // Fastify gives up on a slow preClose hook, and a child may take longer than that to stop.
  app.addHook('onClose', close)
}

async function reload({ gateway, load }: Runtime): Promise<ReloadResult> {
  if (!load) {
    throw new GatewayError(
      'no_config_file',
      'This gateway has no configuration file to reread. Start it with --config.',
    )
  }
  const result = await gateway.reload(load)
  gateway.logger.info(result, 'reloaded the configuration')
  const fixed = result.restartRequired.join(', ')
  if (fixed) gateway.logger.warn({}, `${fixed} changed, which takes effect only when the gateway starts`)
  return result
}

export default fp(lifetime, { name: 'linegate-gateway' })

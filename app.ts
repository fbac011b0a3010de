import type { FastifyInstance } from 'fastify'
import plugins from './plugins/index.js'
import { routes } from './routes/index.js'
import { loadConfigFile, loadConfigObject } from './src/config/load.js'
import type { Config } from './src/config/schema.js'
import { redact } from './src/config/secrets.js'
import { filtered } from './src/core/logger.js'
import { Gateway } from './src/gateway/gateway.js'

export interface LinegateOptions {
  /** A configuration in the shape of the file's. Give this or `configFile`. */
  config?: object
  /** A YAML or JSON file, which the reload route rereads. */
  configFile?: string
  /** Serve without a token even where the app listens beyond loopback, as when it does its own authentication. */
  noAuth?: boolean
  /** An essential process has ended, or a routed one has asked for a shutdown. By default the app is closed. */
  onShutdown?: (exitCode: number) => void
}

/** The gateway as a Fastify plugin. Its children start when the app is ready and stop when it closes. */
export async function linegate(app: FastifyInstance, options: LinegateOptions): Promise<void> {
  const { config, configFile, noAuth = false, onShutdown } = options
  if (Boolean(config) === Boolean(configFile)) throw new Error('linegate needs either config or configFile, not both')
  const load = configFile ? (): Config => loadConfigFile(configFile) : undefined
  const logger = filtered(app.log, (message) => redact(message, gateway.config))
  const gateway: Gateway = new Gateway(load?.() ?? loadConfigObject(config ?? {}, 'config', process.env), logger)
  await app.register(plugins, { gateway, load, noAuth })
  await app.register(routes)
  app.addHook('onReady', async () => gateway.boot())
  gateway.once('shutdown', (exitCode, cause) => {
    app.log.info(`linegate is stopping: ${cause}`)
    if (onShutdown) onShutdown(exitCode)
    else app.close().catch((error) => app.log.error(error))
  })
}

export default linegate

import type { FastifyInstance } from 'fastify'
import { addressRoutes } from './addresses.js'
import { consoleRoutes } from './console.js'
import { deadLetterRoutes } from './dead-letters.js'
import { inputRoutes } from './input.js'
import { mcpRoutes } from './mcp/index.js'
import { operationRoutes } from './operations.js'
import { outputRoutes } from './output.js'
import { processRoutes } from './processes.js'
import { requestRoutes } from './requests.js'
import { rootRoutes } from './root.js'
import { streamRoutes } from './stream/index.js'

/** Every route. The plugins come first. */
export async function routes(app: FastifyInstance): Promise<void> {
  app.register(processRoutes)
  app.register(inputRoutes)
  app.register(outputRoutes)
  app.register(streamRoutes)
  app.register(requestRoutes)
  app.register(deadLetterRoutes)
  app.register(mcpRoutes)
  app.register(addressRoutes)
  app.register(operationRoutes)
  app.register(consoleRoutes)
  app.register(rootRoutes)
}

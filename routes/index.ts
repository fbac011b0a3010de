import type { FastifyInstance } from 'fastify'
import { useAuth } from '../plugins/auth.js'
import { useRawBodies } from '../plugins/bodies.js'
import { useErrors } from '../plugins/errors.js'
import { type Runtime, useGateway } from '../plugins/gateway.js'
import { useOpenApi } from '../plugins/openapi.js'
import { useOriginChecks } from '../plugins/origins.js'
import { useWebSockets } from '../plugins/websockets.js'
import { addressRoutes } from './addresses.js'
import { consoleRoutes } from './console.js'
import { inputRoutes } from './input.js'
import { operationRoutes } from './operations.js'
import { outputRoutes } from './output.js'
import { processRoutes } from './processes.js'
import { requestRoutes } from './requests.js'
import { rootRoutes } from './root.js'
import { streamRoutes } from './stream/index.js'

/** Puts a gateway on `app`: the plugins, then every route. */
export async function mount(app: FastifyInstance, runtime: Runtime): Promise<void> {
  useGateway(app, runtime)
  useErrors(app)
  useRawBodies(app)
  await useWebSockets(app)
  await useOpenApi(app)
  useAuth(app)
  useOriginChecks(app, runtime.noAuth)

  processRoutes(app)
  inputRoutes(app)
  outputRoutes(app)
  streamRoutes(app)
  requestRoutes(app)
  addressRoutes(app)
  operationRoutes(app)
  consoleRoutes(app)
  rootRoutes(app)
}

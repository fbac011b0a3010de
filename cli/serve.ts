import connectionLimit from '../plugins/connections.js'
import plugins from '../plugins/index.js'
import { routes } from '../routes/index.js'
import type { Config } from '../src/config/schema.js'
import { redact } from '../src/config/secrets.js'
import { messageOf } from '../src/core/errors.js'
import { Gateway } from '../src/gateway/gateway.js'
import { platform } from '../src/os/platform.js'
import { hangups } from './hangups.js'
import { keepHeapHeadroom } from './heap.js'
import { LogOutput } from './log.js'
import { serveOptions } from './serve-options.js'
import { createServer, listen, withTlsRenewal } from './server.js'

const HELP = `Usage: linegate serve [OPTIONS] -- COMMAND [ARG...]
       linegate serve [OPTIONS] [--config FILE | --procfile FILE]

Runs one command, or the processes of a configuration file (./linegate.yaml by default) or a Procfile.

  --env-file FILE     variables for the configuration and all children; may be repeated
  --host HOST         address to listen on (127.0.0.1, or LINEGATE_HOST)
  --port PORT         port to listen on; 0 picks one (8080, or LINEGATE_PORT)
  --token TOKEN       require this token, which has every scope (LINEGATE_TOKEN)
  --no-auth           allow listening beyond loopback without a token
  --origin ORIGIN     allow a browser origin; may be repeated
  --static DIR        serve a folder at /
  --data DIR          keep pending messages and history in this folder (LINEGATE_DATA)
  --nats URL          join a cluster through NATS (LINEGATE_NATS)
  --node NAME         this gateway's name in the cluster
  --log-level LEVEL   debug, info, warn, error or silent (info)

With a command:
  --name NAME         the process's name (main)
  --per-connection    a child of its own for each WebSocket
  --tty               make its stdout a terminal, so that it does not buffer
  --protocol NAME     lines, jsonrpc, mcp or routed (lines)
  --framing NAME      lines, or content-length for a language server (lines)
  --restart POLICY    on-failure, always or never (on-failure)
  --start WHEN        boot, demand or manual (boot)
  --ready PATTERN     it is ready once a line matches this regular expression
  --pace              write a message only when the pipe is empty
  --ack               keep each message until the child has answered it with a line
  --replicas N        run N children behind one queue
  --pool cluster      share that queue with the gateways that have the same process
  --essential         stop the gateway when the process ends

Examples:
  linegate serve -- bc -l
  linegate serve --per-connection --static public -- ./count.sh
  linegate serve --procfile Procfile
`

/** One Ctrl-C comes from the terminal, and again from a wrapper that passes signals on, such as npm. */
const SAME_SIGNAL_MS = 500

export async function run(args: string[]): Promise<number> {
  const options = serveOptions(args)
  if (!options) {
    process.stdout.write(HELP)
    return 0
  }
  const { config, load, noAuth, logLevel } = options
  platform().adoptOrphans()
  const log = new LogOutput(process.stdout, (text) => redact(text, gateway.config))
  const app = createServer(config, logLevel, log)
  const gateway: Gateway = new Gateway(config, app.log)
  app.register(plugins, { gateway, load: load && withTlsRenewal(load, app, config), noAuth })
  app.register(connectionLimit)
  app.register(routes)
  const url = await listen(app, config).catch(async (error) => {
    await gateway.close()
    throw error
  })

  keepHeapHeadroom()
  const stopWanted = untilStopWanted(gateway, () => {
    app.reloadGateway().catch((error) => app.log.error(`nothing was reloaded: ${messageOf(error)}`))
  })
  gateway.boot()
  // At any level: whoever started the gateway may be waiting for this line, or need its port.
  const banner = app.log.child({}, { level: 'info' })
  banner.info(`listening on ${url}`)
  for (const hint of hints(url, config)) app.log.info(hint)

  const exitCode = await stopWanted
  // The listener stays open meanwhile, so that the probes and metrics show the stopping.
  await gateway.close()
  await app.streams.drain()
  await app.close()
  app.log.info('stopped')
  await log.flush()
  // A peer that never answers its close frame would keep the event loop alive.
  process.exit(exitCode)
}

/** Settles with the exit code. A later signal kills everything at once. */
function untilStopWanted(gateway: Gateway, reload: () => void): Promise<number> {
  return new Promise((resolve) => {
    const stop = (exitCode: number, cause: string): void => {
      if (!gateway.isClosing) gateway.logger.info({}, `stopping: ${cause}`)
      resolve(exitCode)
    }
    let signalledAt: number | undefined
    const onSignal = (signal: string): void => {
      signalledAt ??= performance.now()
      if (performance.now() - signalledAt > SAME_SIGNAL_MS) {
        gateway.logger.warn({}, `a second signal, ${signal}: killing every child`)
        gateway.kill()
        process.exit(1)
      }
      stop(0, `got ${signal}`)
    }
    gateway.on('shutdown', stop)
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal)
    // In the next turn, so that a SIGHUP from the start-up finds the processes booted.
    setImmediate(() => hangups().handle({ reload, terminalClosed: () => stop(0, 'its terminal was closed') }))
  })
}

function hints(url: string, { processes, auth, server }: Config): string[] {
  const [name, first] = [...processes][0] ?? []
  const base = url.replace(/\/\/(0\.0\.0\.0|\[::\])/, '//127.0.0.1')
  const curl = auth.tokens.length > 0 ? 'curl -H "Authorization: Bearer $LINEGATE_TOKEN"' : 'curl'
  const route = `${base}/v1/processes/${name}`
  const lines = [`console:  ${base}/console/`, ...(server.static ? [`pages:    ${base}/`] : [])]
  if (!first) return lines
  if (first.mode === 'per-connection') return [...lines, `connect:  ${route.replace('http', 'ws')}/stream`]
  if (first.protocol === 'mcp') return [...lines, `mcp:      ${processes.size === 1 ? base : route}/mcp`]
  const send = first.protocol === 'lines' ? [`send:     ${curl} -d 'hello' ${route}/messages`] : []
  return [...lines, `follow:   ${curl} -N ${route}/stream`, ...send, `ledger:   ${curl} ${route}`]
}

import { existsSync, statSync } from 'node:fs'
import { cluster } from '../src/config/cluster-schema.js'
import { type Field, list } from '../src/config/fields.js'
import { loadConfigFile, loadConfigObject, loadValue } from '../src/config/load.js'
import { name } from '../src/config/process-schema.js'
import { regularExpression } from '../src/config/program-fields.js'
import { choice, path, secret } from '../src/config/scalars.js'
import { type Config, host, origin, port, SCOPES } from '../src/config/schema.js'
import { environmentOf } from '../src/config/secrets.js'
import { storage } from '../src/config/storage-schema.js'
import { GatewayError, messageOf } from '../src/core/errors.js'
import { isLoopback } from '../src/gateway/access.js'
import { absolutePath } from '../src/os/working-directory.js'
import { loadWithEnvFiles, SOURCE_FLAGS } from './config-source.js'
import { parseFlags, UsageError } from './usage.js'

export const DEFAULT_CONFIG_FILE = 'linegate.yaml'

/** What Kubernetes puts in LINEGATE_PORT where a Service is named linegate. */
const SERVICE_LINK = /^(tcp|udp|sctp):\/\//

const text = { type: 'string' } as const
const flag = { type: 'boolean' } as const
const many = { type: 'string', multiple: true } as const
const PROCESS_FLAGS = {
  name: text,
  'per-connection': flag,
  tty: flag,
  protocol: text,
  framing: text,
  restart: text,
  start: text,
  ready: text,
  essential: flag,
  pace: flag,
  ack: flag,
  replicas: text,
  pool: text,
}
const FLAGS = {
  ...PROCESS_FLAGS,
  help: { type: 'boolean', short: 'h' },
  config: text,
  ...SOURCE_FLAGS,
  host: text,
  port: text,
  token: many,
  'no-auth': flag,
  origin: many,
  static: text,
  data: text,
  nats: text,
  node: text,
  'log-level': text,
} as const

type Flags = ReturnType<typeof parseFlags<typeof FLAGS>>['values']

export interface ServeOptions {
  config: Config
  /** Rereads the file, with the flags on top again. */
  load: (() => Config) | undefined
  noAuth: boolean
  logLevel: string
}

/** Undefined if help was asked for. */
export function serveOptions(args: string[]): ServeOptions | undefined {
  const split = args.includes('--') ? args.indexOf('--') : args.length
  const command = args.slice(split + 1)
  const { values: flags, positionals } = parseFlags(args.slice(0, split), FLAGS)
  if (flags.help) return undefined
  if (positionals.length > 0)
    throw new UsageError(`put -- before the command: linegate serve -- ${positionals.join(' ')}`)
  if (split < args.length && command.length === 0) throw new UsageError('-- needs a command after it, such as -- bc -l')
  const noAuth = flags['no-auth'] ?? false
  let file: string | undefined
  const read = (env: NodeJS.ProcessEnv): Config => {
    file ??= configFile(flags, command, env)
    return file ? loadConfigFile(file, env) : commandConfig(flags, command)
  }
  const load = (): Config => loadWithEnvFiles(flags, read, (loaded) => withFlags(loaded, flags))
  checkSources(flags, command)
  const config = load()
  // The address is fixed at start, so a reload must not take the last token away from it.
  const checked = (candidate: Config): Config => checkServable(candidate, config.server.host, noAuth)
  const levels = choice('info', 'trace', 'debug', 'warn', 'error', 'fatal', 'silent')
  return {
    config: checked(config),
    load: file || flags.procfile || flags['env-file'] ? () => checked(load()) : undefined,
    noAuth,
    logLevel: loadValue(levels, flags['log-level'] ?? 'info', '--log-level'),
  }
}

function checkSources(flags: Flags, command: string[]): void {
  const sources = [
    flags.config && '--config',
    flags.procfile && '--procfile',
    command.length > 0 && 'a command after --',
  ]
  const [first, second] = sources.filter(Boolean)
  if (second) throw new UsageError(`give ${first} or ${second}, not both`)
  const misplaced = command.length === 0 && Object.keys(PROCESS_FLAGS).find((key) => key in flags)
  if (misplaced) throw new UsageError(`--${misplaced} needs a command after --; with a file, set it in the file`)
}

function configFile(flags: Flags, command: string[], env: NodeJS.ProcessEnv): string | undefined {
  if (command.length > 0) return undefined
  if (flags.config !== undefined || existsSync(absolutePath(DEFAULT_CONFIG_FILE)))
    return flags.config ?? DEFAULT_CONFIG_FILE
  // A gateway with no processes of its own is of use in a cluster.
  if (flags.nats || env.LINEGATE_NATS) return undefined
  if (existsSync(absolutePath('Procfile'))) {
    throw new UsageError(`there is no ./${DEFAULT_CONFIG_FILE}; to run the Procfile here, give --procfile Procfile`)
  }
  throw new UsageError(
    `there is no ./${DEFAULT_CONFIG_FILE}; give --config FILE, or a command: linegate serve -- bc -l`,
  )
}

function commandConfig(flags: Flags, command: string[]): Config {
  const { protocol, framing, restart, start, essential, pace, ack, replicas, pool } = flags
  const mode = flags['per-connection'] ? 'per-connection' : undefined
  const ready = flags.ready === undefined ? undefined : { line: loadValue(regularExpression, flags.ready, '--ready') }
  const only = {
    command,
    mode,
    ready,
    protocol,
    framing,
    restart,
    start,
    essential,
    ack,
    replicas,
    pool,
    stdin: { pace },
    stdout: flags.tty ? { buffering: 'tty' } : {},
  }
  const processes = command.length > 0 ? { [loadValue(name, flags.name ?? 'main', '--name')]: only } : {}
  try {
    return loadConfigObject({ processes }, 'flags', undefined)
  } catch (error) {
    // Each key that can be wrong here has a flag of the same name, and that is what the user wrote.
    throw new UsageError(
      messageOf(error).replace(/^flags: processes\.\S+\.(\w+): /gm, (_, key) =>
        key in FLAGS ? `--${key}: ` : `${key}: `,
      ),
    )
  }
}

/** A flag beats the environment, which beats the file. Tokens and origins add to the file's. */
function withFlags(config: Config, flags: Flags): Config {
  const env = environmentOf(config)
  const given = <T>(field: Field<T>, key: keyof Flags, variable?: string): T | undefined => {
    if (flags[key] !== undefined) return loadValue(field, flags[key], `--${key}`)
    const value = variable && env[variable]
    return variable && value !== undefined && !SERVICE_LINK.test(value) ? loadValue(field, value, variable) : undefined
  }
  const { server, auth } = config
  const secrets = flags.token ?? (env.LINEGATE_TOKEN === undefined ? [] : [env.LINEGATE_TOKEN])
  const tokens = secrets.map((token) => ({
    token: loadValue(secret, token, flags.token ? '--token' : 'LINEGATE_TOKEN'),
    scopes: [...SCOPES],
    processes: null,
    slow: null,
  }))
  return {
    ...config,
    auth: { tokens: [...auth.tokens, ...tokens] },
    cluster: clusterWithFlags(config, flags),
    storage: storageWithFlags(config, flags),
    server: {
      ...server,
      host: given(host, 'host', 'LINEGATE_HOST') ?? server.host,
      port: given(port, 'port', 'LINEGATE_PORT') ?? server.port,
      origins: [...server.origins, ...(given(list(origin), 'origin') ?? [])],
      static: given(path, 'static') ?? server.static,
    },
  }
}

function storageWithFlags(config: Config, flags: Flags): Config['storage'] {
  const fromFile = config.storage
  const dir = flags.data ?? (environmentOf(config).LINEGATE_DATA || undefined)
  if (dir === undefined) return fromFile
  const given = loadValue(storage, { dir }, flags.data === undefined ? 'LINEGATE_DATA' : '--data')
  return { ...(fromFile ?? given), dir: given.dir }
}

function clusterWithFlags(config: Config, flags: Flags): Config['cluster'] {
  const servers = (flags.nats ?? (environmentOf(config).LINEGATE_NATS || undefined))
    ?.split(',')
    .map((url) => url.trim())
  const fromFlag = servers && loadValue(cluster, { servers }, flags.nats ? '--nats' : 'LINEGATE_NATS')
  const joined = fromFlag ? { ...(config.cluster ?? fromFlag), servers: fromFlag.servers } : config.cluster
  if (flags.node === undefined) return joined
  if (!joined) throw new UsageError('--node names this gateway in a cluster, so it needs --nats or cluster in the file')
  return { ...joined, node: loadValue(name, flags.node, '--node') }
}

function checkServable(config: Config, listeningOn: string, noAuth: boolean): Config {
  const folder = config.server.static
  if (!isLoopback(listeningOn) && config.auth.tokens.length === 0 && !noAuth) {
    const remedy = 'give --token or LINEGATE_TOKEN, or --no-auth if that is what you want'
    throw new GatewayError(
      'bad_config',
      `anyone who can reach ${listeningOn} could use the children's stdin; ${remedy}`,
    )
  }
  if (folder && !statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new GatewayError('bad_config', `the static folder ${folder} does not exist; create it or correct the path`)
  }
  return config
}

import { cluster } from './cluster-schema.js'
import { ignoring, list, named, nullable, optional, required, section, type ValueOf } from './fields.js'
import { NAME, name, processSchema } from './process-schema.js'
import { boolean, choice, duration, integer, path, secret, size, text } from './scalars.js'
import { storage } from './storage-schema.js'
import { withScheduleDefaults } from './supervision-schema.js'

export type { ProcessConfig } from './process-schema.js'

export const SCOPES = ['read', 'write', 'control', 'metrics'] as const
export type Scope = (typeof SCOPES)[number]

export const origin = text('an origin, such as https://app.example.com', /./, {
  parse(value: string): string | undefined {
    if (value === '*' || value === 'null') return value
    const url = URL.canParse(value) ? new URL(value) : undefined
    return url?.host && ['', '/'].includes(url.pathname) ? `${url.protocol}//${url.host}` : undefined
  },
})

export const host = text('a host name or address', /^\S+$/)
export const port = integer(0, 65535)

const tls = section({
  cert: required(path, 'A PEM certificate chain.'),
  key: required(path, 'Its PEM private key.'),
})

const server = section({
  host: optional(host, '127.0.0.1', 'The address to listen on.'),
  port: optional(port, 8080, 'The port to listen on; 0 picks one.'),
  origins: optional(list(origin), [], "Browser origins allowed besides the gateway's own."),
  hosts: optional(list(host), [], "Host names allowed besides loopback's, when there is no token."),
  static: optional(nullable(path), null, 'A folder served at /.'),
  tls: optional(nullable(tls), null, 'Serve HTTPS and WSS.'),
  trustProxy: optional(boolean, false, 'Believe X-Forwarded-For, -Host and -Proto.'),
  maxMessage: optional(size(1, 256 * 2 ** 20), '16MiB', 'The largest request body or WebSocket message.'),
  maxConnections: optional(integer(1, 1e7), 20000, 'The most connections at once.'),
  ping: optional(duration(1), '30s', 'A peer that answers neither of two pings is closed.'),
  headerTimeout: optional(duration(1), '10s', "How long a client may take to send a request's headers."),
})

const token = section({
  token: required(secret, 'The secret itself, usually a ${VARIABLE}.'),
  scopes: optional(list(choice(...SCOPES)), SCOPES, 'What the token may do.'),
  processes: optional(nullable(list(name)), null, 'The processes it may reach; null for all.'),
  slow: optional(nullable(choice('block', 'skip')), null, 'block lets a token without write hold the child up.'),
})

const auth = section({ tokens: optional(list(token), [], 'With any token here, requests need one.') })

const routing = section({
  hold: optional(duration(), '5s', 'How long a message waits for its address, or for room there.'),
})

const settings = section({
  $schema: optional(nullable(text()), null, 'For editors; the gateway ignores it.'),
  server: optional(server, {}, 'The listener.'),
  auth: optional(auth, {}, 'Access control.'),
  routing: optional(routing, {}, 'Messages between addresses.'),
  cluster: optional(nullable(cluster), null, 'Join other gateways through NATS JetStream.'),
  storage: optional(nullable(storage), null, 'Keep pending messages and history on disk.'),
  processes: optional(named(withScheduleDefaults(processSchema), NAME), {}, 'The programs to run, by name.'),
})

/** Top-level `x-` keys are the author's own, as a home for anchors. */
export const configSchema = ignoring(/^x-/, settings)

export type Settings = ValueOf<typeof configSchema>
export type TokenConfig = ValueOf<typeof token>

export interface Config extends Settings {
  /** The gateway's own variables, where env files have added to them. */
  environment?: NodeJS.ProcessEnv
  /** Variables that went into a secret, and so must not reach a child. */
  secretVariables: Set<string>
  /** Secrets that are meant for a child, and are only kept out of what the gateway shows. */
  childSecrets: Set<string>
  /** What was accepted but may not mean what its author thinks, each with its file and line. */
  warnings: string[]
}

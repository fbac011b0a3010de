import { hostname } from 'node:os'
import { list, nullable, optional, section, type ValueOf } from './fields.js'
import { name } from './process-schema.js'
import { boolean, duration, integer, MASK, path, size, text } from './scalars.js'

export interface NatsUrl {
  /** Host and port. */
  address: string
  isTls: boolean
  /** A user without a password is a token. */
  user: string
  password: string
}

/** Undefined unless it is `[nats:// or tls://][USER[:PASSWORD]@]HOST[:PORT]`. */
export function parseNatsUrl(url: string): NatsUrl | undefined {
  const [, scheme, user = '', password = '', address] =
    /^(?:(nats|tls):\/\/)?(?:([^:@\s/]*)(?::(?!\/\/)(\S*))?@)?((?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?)\/?$/i.exec(
      url,
    ) ?? []
  if (!address || !URL.canParse(`nats://${address}`)) return undefined
  return { address, isTls: scheme?.toLowerCase() === 'tls', user: decoded(user), password: decoded(password) }
}

function decoded(part: string): string {
  return part.replace(/(%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString())
}

const server = text('a NATS URL, such as nats://127.0.0.1:4222', /^\S+$/, {
  secret: true,
  parse: (url) => parseNatsUrl(url) && url,
  show: (url) => url.replace(/^(\w+:\/\/)?.*@/, `$1${MASK}@`),
})

const credential = text('some text', /./, { secret: true })

const tls = section({
  ca: optional(nullable(path), null, "The PEM authority that signed the servers' certificates; null for the system's."),
  cert: optional(nullable(path), null, 'A PEM client certificate, where the servers ask for one.'),
  key: optional(nullable(path), null, 'Its PEM private key.'),
})

const retention = section({
  size: optional(size(64 * 1024, 2 ** 40), '64MiB', "The most of each process's output that JetStream keeps."),
  age: optional(duration(1000), '24h', 'How long it keeps output, and the processes of a gateway that is gone.'),
})

export const cluster = section({
  servers: optional(list(server), ['nats://127.0.0.1:4222'], 'The NATS servers.'),
  name: optional(name, 'default', 'Gateways of one name act as one.'),
  node: optional(name, hostname, "This gateway's name in the cluster; the host's name by default."),
  user: optional(nullable(text('a user name', /./)), null, 'A NATS user.'),
  password: optional(nullable(credential), null, "That user's password, usually a ${VARIABLE}."),
  token: optional(nullable(credential), null, 'A NATS token, usually a ${VARIABLE}.'),
  credentials: optional(nullable(path), null, 'A NATS .creds file, or a file that holds an NKey seed.'),
  tls: optional(nullable(tls), null, 'Insist on TLS to NATS.'),
  retention: optional(retention, {}, 'The bounds of output history in JetStream.'),
  replicas: optional(nullable(integer(1, 5)), null, 'Copies in JetStream; null for 3 on clustered NATS, else 1.'),
  followShutdown: optional(boolean, true, 'Stop when a process on another gateway asks for a shutdown.'),
})

export type ClusterConfig = ValueOf<typeof cluster>

/** Each as it is sent, and as it is written in a URL. */
export function clusterSecrets({ servers, password, token }: ClusterConfig): string[] {
  const inUrls = servers.flatMap((url) => {
    const parts = parseNatsUrl(url)
    const written = /^(?:\w+:\/\/)?(?:[^:@]*:)?(.*)@/.exec(url)?.[1]
    return written ? [parts?.password || parts?.user, written, url] : []
  })
  return [password, token, ...inUrls].filter((secret): secret is string => Boolean(secret))
}

import { readFileSync } from 'node:fs'
import { createSecureContext } from 'node:tls'
import {
  type Authenticator,
  AuthorizationError,
  credsAuthenticator,
  type NodeConnectionOptions,
  nkeyAuthenticator,
} from '@nats-io/transport-node'
import { type ClusterConfig, type NatsUrl, parseNatsUrl } from '../../config/cluster-schema.js'
import { errnoOf, GatewayError, messageOf } from '../../core/errors.js'

export const RETRY_MS = 250
/** How long NATS has to answer anything. */
export const ANSWER_MS = 3000

/** Throws if a file that the configuration names is unusable. */
export function dialOptions(config: ClusterConfig): NodeConnectionOptions {
  const urls = config.servers.map((url) => parseNatsUrl(url) as NatsUrl)
  return {
    servers: urls.map(({ address }) => address),
    name: `linegate ${config.node}`,
    timeout: ANSWER_MS,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 100,
    reconnectJitter: 100,
    reconnectJitterTLS: 100,
    ignoreAuthErrorAbort: true,
    pingInterval: 1500,
    maxPingOut: 3,
    noAsyncTraces: true,
    ...login(config, urls),
    ...((config.tls || urls.some(({ isTls }) => isTls)) && { tls: readTls(config) }),
  }
}

/** The error to stop with, for a failure to connect that waiting will not mend. */
export function refusalIn(error: unknown): GatewayError | undefined {
  const cause = error instanceof Error && error.cause ? error.cause : error
  const refusal = (text: string): GatewayError => new GatewayError('bad_config', text)
  if (cause instanceof AuthorizationError) {
    return refusal(
      'NATS refused the login; correct cluster.user and cluster.password, cluster.token or cluster.credentials',
    )
  }
  // The message of a system error may hold a host's name, so where there is a code, that decides.
  if (!/tls|ssl|cert|signature/i.test(errnoOf(cause) ?? messageOf(cause))) return undefined
  return refusal(
    `TLS to NATS failed: ${messageOf(cause).trim()}; correct cluster.tls, or the server's own TLS settings`,
  )
}

function login({ user, password, token, credentials }: ClusterConfig, urls: NatsUrl[]): NodeConnectionOptions {
  if (credentials) return { authenticator: authenticatorIn(read(credentials, 'cluster.credentials')) }
  if (user && password) return { user, pass: password }
  if (token) return { token }
  const inUrl = urls.find((url) => url.user)
  if (!inUrl) return {}
  return inUrl.password ? { user: inUrl.user, pass: inUrl.password } : { token: inUrl.user }
}

function authenticatorIn(text: string): Authenticator {
  const authenticator = (text.includes('---') ? credsAuthenticator : nkeyAuthenticator)(Buffer.from(text.trim()))
  try {
    authenticator('')
    return authenticator
  } catch {
    // The library's message could quote the seed.
    throw new GatewayError('bad_config', 'cluster.credentials: not a NATS .creds file or an NKey seed; check the path')
  }
}

function readTls({ tls }: ClusterConfig): Record<string, string> {
  const files = Object.entries(tls ?? {}).flatMap(([key, file]) =>
    file ? [[key, read(file, `cluster.tls.${key}`)]] : [],
  )
  const options = Object.fromEntries(files)
  try {
    createSecureContext(options)
    return options
  } catch (error) {
    throw new GatewayError('bad_config', `cluster.tls: ${messageOf(error)}; give PEM files`)
  }
}

function read(file: string, key: string): string {
  try {
    return readFileSync(file, 'utf8')
  } catch (error) {
    throw new GatewayError('bad_config', `${key}: ${messageOf(error)}; check the path`)
  }
}

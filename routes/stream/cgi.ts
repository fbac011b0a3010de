import { isUtf8 } from 'node:buffer'
import { randomUUID } from 'node:crypto'
import { unescape as decodeLeniently } from 'node:querystring'
import type { FastifyRequest } from 'fastify'
import { holdsSecret } from '../../src/config/secrets.js'
import { VERSION } from '../../src/core/version.js'

/** `Proxy` would become HTTP_PROXY, which sends many programs' own requests wherever the client says. */
const WITHHELD_HEADERS = new Set(['authorization', 'proxy-authorization', 'proxy'])

/** The variables of RFC 3875 for one connection's child, and three more that scripts for websocketd expect. */
export function cgiVariables(request: FastifyRequest): Record<string, string> {
  const { socket, url = '', httpVersion } = request.raw
  const [path = '', ...rest] = url.split('?')
  const query = withoutToken(rest.join('?'))
  const { name: process, '*': pathInfo = '' } = request.params as { name?: string; '*'?: string }
  const address = request.ip.replace(/^::ffff:(?=\d+\.)/, '')
  const variables: Record<string, string> = {
    // These five never apply. Empty, they satisfy `set -u`, and hide any of the same name in the gateway's environment.
    AUTH_TYPE: '',
    CONTENT_LENGTH: '',
    CONTENT_TYPE: '',
    REMOTE_IDENT: '',
    REMOTE_USER: '',
    GATEWAY_INTERFACE: 'CGI/1.1',
    SERVER_SOFTWARE: `linegate/${VERSION}`,
    SERVER_PROTOCOL: `HTTP/${httpVersion}`,
    SERVER_NAME: request.hostname,
    SERVER_PORT: String(request.port || socket.localPort),
    REQUEST_METHOD: 'GET',
    REQUEST_URI: query ? `${path}?${query}` : path,
    SCRIPT_NAME: process ? path : `${request.server.prefix}/`,
    PATH_INFO: process ? '' : `/${pathInfo}`,
    PATH_TRANSLATED: process ? '' : `/${pathInfo}`,
    QUERY_STRING: query,
    REMOTE_ADDR: address,
    REMOTE_HOST: address,
    REMOTE_PORT: String(socket.remotePort),
    UNIQUE_ID: randomUUID(),
  }
  if (request.protocol === 'https') variables.HTTPS = 'on'
  for (const [name, value] of Object.entries(request.headers)) {
    // A header with an underscore could pose as one that a proxy in front has vouched for.
    if (WITHHELD_HEADERS.has(name) || !/^[a-z0-9-]+$/.test(name)) continue
    variables[`HTTP_${name.toUpperCase().replaceAll('-', '_')}`] = asSent(
      Array.isArray(value) ? value.join(', ') : (value ?? ''),
    )
  }
  if (variables.HTTP_REFERER) variables.HTTP_REFERER = variables.HTTP_REFERER.replace(/(?<=\?).*/s, withoutToken)
  const { config } = request.server.gateway
  const isSafe = (text: string): boolean =>
    !text.includes('\0') && !holdsSecret(text, config) && !holdsSecret(decodeLeniently(text), config)
  // Nearly always all are safe, which one look at them together shows.
  if (isSafe(Object.values(variables).join('\n'))) return variables
  return Object.fromEntries(Object.entries(variables).filter(([, value]) => isSafe(value)))
}

function withoutToken(query: string): string {
  return query
    .split('&')
    .filter((pair) => decodeLeniently(pair.replace(/=.*/s, '')) !== 'access_token')
    .join('&')
}

/** Node reads a header as Latin-1, so UTF-8 in one would reach the child encoded twice. */
function asSent(value: string): string {
  if (!/[\x80-\xff]/.test(value)) return value
  const bytes = Buffer.from(value, 'latin1')
  return isUtf8(bytes) ? bytes.toString() : value
}

import { randomUUID } from 'node:crypto'
import { unescape as decodeLeniently } from 'node:querystring'
import type { FastifyRequest } from 'fastify'
import { holdsSecret } from '../../src/config/secrets.js'
import { VERSION } from '../../src/version.js'

/** `Proxy` would become HTTP_PROXY, which sends many programs' own requests wherever the client says. */
const WITHHELD_HEADERS = new Set(['authorization', 'proxy-authorization', 'proxy'])

/** The variables of RFC 3875 for one connection's child, and three more that scripts for websocketd expect. */
export function cgiVariables(request: FastifyRequest): Record<string, string> {
  const { socket, url = '', httpVersion } = request.raw
  const [path = '', ...rest] = url.split('?')
  const query = rest
    .join('?')
    .split('&')
    .filter((pair) => decodeLeniently(pair.replace(/=.*/s, '')) !== 'access_token')
    .join('&')
  const pathInfo = (request.params as { '*'?: string })['*']
  const address = request.ip.replace(/^::ffff:(?=\d+\.)/, '')
  const variables: Record<string, string> = {
    GATEWAY_INTERFACE: 'CGI/1.1',
    SERVER_SOFTWARE: `linegate/${VERSION}`,
    SERVER_PROTOCOL: `HTTP/${httpVersion}`,
    SERVER_NAME: request.hostname,
    SERVER_PORT: String(request.port || socket.localPort),
    REQUEST_METHOD: 'GET',
    REQUEST_URI: query ? `${path}?${query}` : path,
    SCRIPT_NAME: pathInfo ? `${request.server.prefix}/` : path,
    PATH_INFO: pathInfo ? `/${pathInfo}` : '',
    QUERY_STRING: query,
    REMOTE_ADDR: address,
    REMOTE_HOST: address,
    REMOTE_PORT: String(socket.remotePort),
    UNIQUE_ID: randomUUID(),
    ...(request.protocol === 'https' && { HTTPS: 'on' }),
  }
  for (const [name, value] of Object.entries(request.headers)) {
    // A header with an underscore could pose as one that a proxy in front has vouched for.
    if (WITHHELD_HEADERS.has(name) || !/^[a-z0-9-]+$/.test(name)) continue
    variables[`HTTP_${name.toUpperCase().replaceAll('-', '_')}`] = [value].flat().join(', ')
  }
  const { config } = request.server.gateway
  const isSafe = ([, value]: [string, string]): boolean =>
    !value.includes('\0') && !holdsSecret(value, config) && !holdsSecret(decodeLeniently(value), config)
  return Object.fromEntries(Object.entries(variables).filter(isSafe))
}

import type { ProcessStatus } from '../../client/index.js'
import { shellWord } from '../shell.js'

/** The shell fills the token in, so the line never holds one. */
const AUTHORIZATION = '-H "Authorization: Bearer $LINEGATE_TOKEN"'
const JSON_BODY = ['-H', 'Content-Type: application/json', '-d']
const CALL = '{"jsonrpc":"2.0","id":1,"method":"ping"}'
const INITIALIZE = JSON.stringify({
  jsonrpc: '2.0',
  id: 1,
  method: 'initialize',
  params: { protocolVersion: '2025-11-25', capabilities: {}, clientInfo: { name: 'curl', version: '1' } },
})

export type Target = Pick<ProcessStatus, 'name' | 'mode' | 'protocol' | 'framing'>

/** The ways to use a process from a shell, by what they do, with the most usual first. `gateway` ends with a slash. */
export function curlLines(target: Target, gateway: string, needsToken: boolean): Record<string, string> {
  const { name, mode, protocol, framing } = target
  // Only a WebSocket starts such a child, and curl cannot type into one.
  if (mode === 'per-connection') return { attach: `linegate attach --url ${shellWord(gateway)} -- ${shellWord(name)}` }

  const curl = (options: string[], route: string, collection = 'processes'): string => {
    const url = `${gateway}v1/${collection}/${encodeURIComponent(name)}/${route}`
    // Brackets in a URL are a pattern to curl.
    const words = [...(/[[\]{}]/.test(url) ? ['-g'] : []), ...options, url].map(shellWord)
    return ['curl', ...(needsToken ? [AUTHORIZATION] : []), ...words].join(' ')
  }
  const follow = curl(['-N'], 'stream')
  if (protocol === 'mcp') {
    const accept = ['-H', 'Accept: application/json, text/event-stream']
    return { initialize: curl(['-i', ...accept, ...JSON_BODY, INITIALIZE], 'mcp') }
  }
  if (protocol === 'jsonrpc') return { request: curl([...JSON_BODY, CALL], 'requests'), follow }
  if (protocol === 'routed') {
    const body = [...JSON_BODY, '{"type":"ping"}']
    return { request: curl(body, 'requests', 'addresses'), send: curl(body, 'messages', 'addresses'), follow }
  }
  const body = framing === 'content-length' ? [...JSON_BODY, CALL] : ['-d', 'hello']
  const send = curl(body, 'messages')
  return framing === 'bytes' ? { send, follow } : { send, request: curl(body, 'requests'), follow }
}

// What tests of children's lives share.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { textsOf } from './gateway.js'
import { killIfAlive } from './wait.js'

/** Both ways of running children, as a name and the options for `serve`. */
export const PATHS = [
  ['real pipes', { env: {} }],
  ['the portable path', { env: { LINEGATE_PORTABLE: '1' } }],
]

export const nodeScript = (source) => [process.execPath, '-e', source]

/** Shell for a child that waits until the test calls `openGate` with the same name. Its cwd is the gateway's folder. */
export const gate = (name) => `until [ -e ${name} ]; do sleep 0.01; done`
export const openGate = (gateway, name) => writeFileSync(join(gateway.folder, name), '')

/** For a child with something to do after the end of its input, which the default grace may cut short. */
export const UNHURRIED = { stop: { grace: '1h', timeout: '1h' } }

export const endsRun = (event) => event.type === 'state' && 'code' in event
export const statesOf = (events) => events.filter(({ type }) => type === 'state').map(({ state }) => state)

/** The log of a process, through the end of its first `count` runs at least. */
export const eventsOfRuns = (gateway, name, count = 1) =>
  gateway.events((events) => events.filter(endsRun).length >= count, name)

export const textsOfRuns = async (gateway, name, count) => textsOf(await eventsOfRuns(gateway, name, count))

export const numbers = (count, first = 1) => Array.from({ length: count }, (_, index) => String(first + index))

export const descriptorsOf = (pid) => readdirSync(`/proc/${pid}/fd`).length

/** Zombies included. */
export const childrenOf = (pid) =>
  (readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []).map(Number)

/** For a descendant that has left the gateway's reach on purpose. */
export function killAfter(t, pid) {
  t.teardown(() => killIfAlive(pid))
  return pid
}

/** For a client that must control each byte. */
export const handshakeFor = (path) =>
  [
    `GET ${path} HTTP/1.1`,
    'Host: 127.0.0.1',
    'Connection: Upgrade',
    'Upgrade: websocket',
    'Sec-WebSocket-Version: 13',
    `Sec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}`,
    '\r\n',
  ].join('\r\n')

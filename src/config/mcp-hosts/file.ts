import { createHash } from 'node:crypto'
import { isMap } from 'yaml'
import { quote } from '../../core/errors.js'
import { nearest } from '../../util/nearest.js'
import type { Place } from '../place.js'
import { NAME } from '../process-schema.js'
import { configSchema, type Settings } from '../schema.js'
import { readServer } from './server.js'
import { HostVariables } from './variables.js'

const LISTS = /^(mcpServers|servers|mcp)$/
const LONGEST_NAME = 64

/** Reads the settings of any file. One that an MCP host keeps gives a process for each of its stdio servers. */
export function readSettings(root: Place): Settings {
  const lists = serverListsIn(root)
  if (lists.length === 0) return configSchema.read(root)
  const entries = root.entries() as Map<string, Place>
  const ours = Object.keys(configSchema.schema.properties as object).filter((key) => !LISTS.test(key))
  // With `processes` the file is the gateway's own, and an unknown key is a slip.
  const isOwn = entries.has('processes')
  for (const [key, entry] of isOwn ? [] : entries) {
    const near = ours.includes(key) || LISTS.test(key) || key.length > 12 ? undefined : nearest(key, ours)
    if (near) entry.warn(`this key is passed over as the host's; the nearest of the gateway's is "${near}"`)
  }
  const foreign = isOwn ? /^mcpServers$/ : new RegExp(`^(?!(${ours.filter((key) => key !== '$schema').join('|')})$)`)
  const settings = configSchema.read(root.without(foreign))
  const inputs = entries.get('inputs') ?? entries.get('mcp')?.entries()?.get('inputs')
  const variables = new HostVariables(root.reading, inputs)
  for (const list of lists) {
    const servers = list.entries()
    if (!servers && !list.isNull) list.fail('expected a mapping of names to servers, such as {"a": {"command": "npx"}}')
    for (const [written, entry] of servers ?? []) {
      const name = processName(written)
      const config = readServer(entry, name, variables)
      if (!config) continue
      if (settings.processes.has(name)) entry.fail(`another process is also named "${name}"; rename one of them`)
      else if (name !== written) entry.warn(`${quote(written)} cannot be part of a URL, so it is served as "${name}"`)
      settings.processes.set(name, config)
    }
    if (settings.processes.size === 0) list.warn('there is no stdio server here to serve')
  }
  return settings
}

/** VS Code has `servers`, at the top of mcp.json or under `mcp` in its settings. Other hosts have `mcpServers`. */
function serverListsIn(root: Place): Place[] {
  const { node } = root
  if (!isMap(node) || !['mcpServers', 'servers', 'mcp'].some((key) => node.has(key))) return []
  const entries = root.entries() as Map<string, Place>
  const servers = entries.get('servers') ?? entries.get('mcp')?.entries()?.get('servers')
  // Anything else under that name is a slip for `server`.
  const isVsCodes =
    !entries.has('processes') && [...(servers?.entries()?.values() ?? [root.absent('')])].every(isMapping)
  return [entries.get('mcpServers'), isVsCodes ? servers : undefined].filter((list) => list !== undefined)
}

function isMapping({ node }: Place): boolean {
  return isMap(node)
}

function processName(written: string): string {
  if (NAME.pattern.test(written)) return written
  const unaccented = written.normalize('NFKD').replace(/\p{M}/gu, '')
  const words = unaccented.replace(/[^\w.]+/g, '-').replace(/^[._-]+|-+$/g, '')
  return words.slice(0, LONGEST_NAME) || `server-${createHash('sha256').update(written).digest('hex').slice(0, 6)}`
}

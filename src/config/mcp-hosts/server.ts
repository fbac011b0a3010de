import { existsSync } from 'node:fs'
import { absolutePath } from '../../os/working-directory.js'
import { likelySecrets } from '../likely-secrets.js'
import { Place } from '../place.js'
import { type ProcessConfig, processSchema } from '../process-schema.js'
import { boolean } from '../scalars.js'
import { adviceForKey } from '../unknown-keys.js'
import type { HostVariables } from './variables.js'

const READ_HERE = ['type', 'transport', 'transportType', 'disabled', 'enabled', 'command', 'args']
const URL_KEYS = ['url', 'serverUrl', 'httpUrl']
/** These say how a host presents a server, or waits for it. */
const FOR_HOSTS =
  /^(autoApprove|alwaysAllow|trust|timeout|name|description|icon|gallery|version|dev|source|(_|\$|\/\/|x-).*)$/
const RESTRICTIONS = /^((disabled|enabled|include|exclude)Tools|tools|sandbox.*)$/

/** One entry of a host's file as an `mcp` process, unless it is passed over. The gateway's own keys may stand in it too. */
export function readServer(entry: Place, name: string, variables: HostVariables): ProcessConfig | undefined {
  const keys = entry.entries()
  if (!keys) return void entry.fail('expected a server, such as {"command": "npx", "args": ["-y", "some-server"]}')
  const is = (key: string, value: boolean): boolean => {
    const place = keys.get(key)
    return place !== undefined && !place.isNull && boolean.read(place) === value
  }
  if (is('disabled', true) || is('enabled', false)) return void entry.warn('passed over, since it is disabled')
  const type = keys.get('type')?.written()
  if (/http|sse|remote|^ws$/i.test(type ?? '') || (!keys.has('command') && URL_KEYS.some((key) => keys.has(key)))) {
    return void entry.warn('passed over, since it is a remote server; clients can use its URL as it is')
  }
  if (type !== undefined && !/^(stdio|local)$/i.test(type)) {
    return void keys.get('type')?.fail('expected stdio for a command, or http or sse for a remote server')
  }

  const earlier = entry.reading.problems.length
  const known = processSchema.schema.properties as Record<string, unknown>
  const settings: Record<string, unknown> = { protocol: 'mcp', cwd: variables.workspace }
  for (const [key, place] of keys) {
    if (READ_HERE.includes(key) || FOR_HOSTS.test(key) || place.isNull) continue
    if (Object.hasOwn(known, key)) settings[key] = variables.valueAt(place)
    else if (RESTRICTIONS.test(key)) place.warn('the gateway does not enforce this, so clients get the whole server')
    else
      place.warn(
        `this key is passed over; ${adviceForKey(key, { ...known, args: {} }, []).replace(/^the keys here.*/, 'the gateway does not know it')}`,
      )
  }
  settings.cwd ||= variables.workspace
  settings.command = commandOf(entry, keys, settings, variables)
  if (entry.reading.problems.length > earlier) return undefined

  // With no environment, nothing is expanded a second time.
  const reading = { ...entry.reading, env: undefined }
  const config = processSchema.read(new Place(reading, undefined, `processes.${name}`, entry.line).holding(settings))
  for (const secret of secretsIn(config)) reading.childSecrets.add(secret)
  return config
}

function commandOf(
  entry: Place,
  keys: Map<string, Place>,
  { cwd, env }: Record<string, unknown>,
  variables: HostVariables,
): string | string[] | undefined {
  const [command = entry.absent('command'), args] = [keys.get('command'), keys.get('args')]
  const given = args?.isNull === false ? args.items() : []
  const words = [...(command.items() ?? [command]), ...(given ?? [])]
  const wrong = words.find((word) => word.written() === undefined)
  if (!given) return void args?.fail('expected a list of arguments, such as ["-y", "some-server"]')
  if (!command.written()?.trim() && !command.items()?.length) {
    return void command.fail('is required: give the program to run, such as "npx", and its arguments in "args"')
  }
  if (wrong) return void wrong.fail('expected an argument; if it is text, put quotes around it')
  const [program = '', ...rest] = words.map((word) => variables.textAt(word, Object.keys(env ?? {})))
  const isLine = /\s/.test(program) && !existsSync(absolutePath(entry.reading.baseDir, String(cwd), program))
  // Some hosts take a whole command line in `command`.
  if (isLine && rest.length === 0) return program
  return [...(isLine && !/^\S*[/\\]/.test(program) ? program.trim().split(/\s+/) : [program]), ...rest]
}

/** Values that look like secrets by their variable or their flag, and the passwords in URLs. */
function secretsIn({ command, env }: ProcessConfig): string[] {
  const words = typeof command === 'string' ? command.split(/\s+/) : command
  const flags = words.flatMap((word, at): [string, string][] => {
    const [, flag, value] = /^(--?[\w-]+|\w+(?==)|[\w-]+(?=:))(?:[=:] ?(.*))?$/s.exec(word) ?? []
    return flag ? [[flag, value ?? words[at + 1] ?? '']] : []
  })
  return likelySecrets([...env, ...flags, ...words.map((word): [string, string] => ['', word])])
}

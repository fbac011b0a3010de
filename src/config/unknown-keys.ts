import { folded, nearest } from '../util/nearest.js'

interface Schema {
  properties?: Record<string, Schema>
  anyOf?: Schema[]
  additionalProperties?: Schema | false
}

/** What Compose, pm2, supervisord, systemd and their like call our keys. */
const OTHER_NAMES: Record<string, string[]> = {
  processes: ['services', 'apps', 'programs', 'procs', 'jobs', 'tasks', 'commands'],
  command: ['cmd', 'script', 'entrypoint', 'exec', 'execstart', 'run', 'program', 'shell'],
  cwd: ['workingdir', 'workingdirectory', 'workdir', 'directory', 'dir', 'chdir'],
  env: ['environment', 'envvars', 'variables', 'vars'],
  envFile: ['envfiles', 'environmentfile', 'dotenv'],
  logFile: ['outfile', 'errorfile', 'stdoutlogfile', 'stderrlogfile', 'loglocation'],
  restart: ['autorestart', 'restartpolicy'],
  start: ['autostart'],
  maxRestarts: ['startretries', 'retries', 'maxretries'],
  dependsOn: ['after', 'requires', 'needs', 'depends', 'dependencies'],
  ready: ['readiness', 'readinessprobe', 'waitready'],
  live: ['healthcheck', 'liveness', 'livenessprobe'],
  maxMemory: ['maxmemoryrestart', 'memlimit', 'memorymax'],
  maxRuntime: ['runtimemaxsec'],
  schedule: ['cron', 'cronrestart', 'oncalendar'],
  timezone: ['tz'],
  exec: ['test', 'command', 'cmd'],
  http: ['url', 'httpget'],
  tcp: ['port', 'tcpsocket'],
  every: ['interval', 'period', 'periodseconds'],
  failures: ['retries', 'failurethreshold'],
  'backoff.min': ['restartdelay', 'restartsec'],
  'stop.signal': ['killsignal'],
  'stop.timeout': ['stopgraceperiod', 'killtimeout', 'stopwaitsecs', 'timeoutstopsec'],
  'stdout.buffering': ['tty', 'pty'],
  line: ['pattern', 'regex', 'match'],
  host: ['address', 'bind', 'listen'],
  tls: ['ssl', 'https'],
  origins: ['cors'],
  cluster: ['nats'],
}
const ARGUMENTS = ['args', 'arguments', 'argv']

/** What to write in place of an unknown key. It repeats only known names, since the unknown one may be a secret. */
export function adviceForKey(written: string, properties: Record<string, unknown>, outerKeys: string[]): string {
  const keys = Object.keys(properties)
  const word = folded(written)
  const isWord = (path: string): boolean => folded(path).replaceAll('.', '') === word.replaceAll('.', '')
  const paths = pathsIn({ properties } as Schema)
  if (ARGUMENTS.includes(word) && keys.includes('command')) return 'arguments go in "command", as [program, argument]'
  const meant = paths.find(isWord) ?? paths.find((path) => OTHER_NAMES[path]?.includes(word))
  if (meant) return meant.includes('.') ? `nest it, as ${nested(meant)}` : `the nearest known key is "${meant}"`
  const inner = paths.filter((path) => isWord(path.slice(path.lastIndexOf('.') + 1)))
  if (inner.length > 0) return `nest it, as ${inner.slice(0, 3).map(nested).join(' or ')}`
  const outer = outerKeys.find(isWord)
  if (outer) return `"${outer}" belongs one level further out; indent it less`
  const near = nearest(written, written.includes('.') ? paths : keys)
  if (near) return near.includes('.') ? `nest it, as ${nested(near)}` : `the nearest known key is "${near}"`
  return `the keys here are ${keys.filter((key) => key !== '$schema').join(', ')}`
}

/** Each key at any depth, as `stop.signal`, shallow ones first. NAME stands for a key that the user chooses. */
function pathsIn(root: Schema): string[] {
  const found: [string, Schema][] = Object.entries(root.properties ?? {})
  for (const [path, schema] of found) {
    for (const { properties = {}, additionalProperties } of [schema, ...(schema.anyOf ?? [])]) {
      for (const [key, inner] of Object.entries(properties)) found.push([`${path}.${key}`, inner])
      const named = additionalProperties ? (additionalProperties.properties ?? {}) : {}
      for (const [key, inner] of Object.entries(named)) found.push([`${path}.NAME.${key}`, inner])
    }
  }
  return found.map(([path]) => path)
}

function nested(path: string): string {
  const keys = path.split('.')
  return `${keys.join(': { ')}: …${' }'.repeat(keys.length - 1)}`
}

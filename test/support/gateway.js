// Runs the real command as a user would, and talks to it over loopback.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { Inbox, openSocket } from './socket.js'
import { eventually, limited, PATIENCE_MS } from './wait.js'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const CLI = join(ROOT, 'dist/cli/main.js')
/**
 * Node's arguments for the command. Node has parsers in WebAssembly, for fetch and for imports, and optimising them
 * takes nearly half of a client command's CPU time. The flag does not touch JavaScript.
 */
export const CLI_ARGS = ['--liftoff-only', CLI]

/** The tests' environment without what slows Node's start, and without what would hide a buffering fault. */
export function cleanEnv(extra = {}) {
  const isInherited = ([name]) =>
    !/^(NODE_OPTIONS|NODE_EXTRA_CA_CERTS|NODE_V8_COVERAGE|PYTHONUNBUFFERED|_?TAP|LINEGATE_)/.test(name)
  return { ...Object.fromEntries(Object.entries(process.env).filter(isInherited)), ...extra }
}

/** tap puts its loaders back into the environment of everything spawned, so `env` takes them out again. */
export function spawnClean(command, args, { env, ...options } = {}) {
  return spawn('env', ['-u', 'NODE_OPTIONS', command, ...args], { ...options, env: cleanEnv(env) })
}

export function tempFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'linegate-'))
  t.teardown(() => eventually(() => removeUnlessWritten(folder)))
  return folder
}

/** The children of a killed gateway outlive it by a moment, and may add a file while the folder is being emptied. */
function removeUnlessWritten(folder) {
  try {
    rmSync(folder, { recursive: true, force: true })
    return true
  } catch (error) {
    if (error.code !== 'ENOTEMPTY') throw error
    return false
  }
}

/** Runs a program to its end, which must come within `options.patience` milliseconds. */
export async function runProgram(command, args, { input, patience, ...options } = {}) {
  const child = spawnClean(command, args, options)
  child.stdin.on('error', () => {}).end(input)
  const collect = async (stream) => Buffer.concat(await stream.toArray()).toString()
  const ended = Promise.all([collect(child.stdout), collect(child.stderr), once(child, 'close')])
  try {
    const [stdout, stderr, [code]] = await limited(ended, `the end of ${[command, ...args].join(' ')}`, patience)
    return { code, stdout, stderr }
  } finally {
    child.kill('SIGKILL')
  }
}

export const runCli = (args, options) => runProgram(process.execPath, [...CLI_ARGS, ...args], options)

/** Serves a configuration, given as an object. `options.args` are further flags. */
export async function serve(t, config, { args = [], folder = tempFolder(t), ...options } = {}) {
  const file = join(folder, 'linegate.yaml')
  const writeConfig = (next) => {
    // A reload that is under way must not find the file half written.
    const draft = join(folder, '.linegate.yaml')
    writeFileSync(draft, typeof next === 'string' ? next : JSON.stringify(next, null, 2))
    renameSync(draft, file)
  }
  writeConfig(config)
  return Object.assign(await serveArgs(t, ['--config', file, ...args], options), { folder, writeConfig })
}

/** Serves one process, named `main`. */
export const serveOne = (t, command, settings = {}, options = {}) =>
  serve(t, { processes: { main: { command, ...settings } } }, options)

/** Runs `linegate serve --port 0 ARGS`. `options.token` goes with every request. It is stopped with the test. */
export async function serveArgs(t, args, { token, nodeArgs = [], ...options } = {}) {
  const child = spawnClean(process.execPath, [...nodeArgs, ...CLI_ARGS, 'serve', '--port', '0', ...args], options)
  return attachGateway(t, child, token)
}

/** Waits until a gateway that was spawned some other way is listening. */
export async function attachGateway(t, child, token) {
  const gateway = new RunningGateway(child, token)
  t.teardown(() => {
    // The soak has no tap.
    if (t.passing?.() === false) t.comment(`the log of ${gateway.url}:\n${gateway.log.items.slice(-20).join('\n')}`)
    return gateway.kill()
  })
  const line = await gateway.log.find((text) => text.includes('listening on')).catch(() => undefined)
  if (!line) throw new Error(`the gateway did not start: ${gateway.stderr}${gateway.log.items.slice(-20).join('\n')}`)
  gateway.url = /listening on (https?:\/\/[^\s"]+)/.exec(line)[1]
  return gateway
}

class RunningGateway {
  url = ''
  stderr = ''
  /** The lines of its log. */
  log = new Inbox()

  constructor(child, token) {
    this.child = child
    this.pid = child.pid
    this.headers = token ? { authorization: `Bearer ${token}` } : {}
    createInterface({ input: child.stdout }).on('line', (line) => this.log.add(line))
    child.stderr.on('data', (chunk) => {
      this.stderr += chunk
    })
    const exited = once(child, 'close').then(([code]) => {
      this.log.end()
      return code
    })
    /** Settles with the exit code. */
    this.exited = limited(exited, () => `the gateway at ${this.url} to exit and close its output`)
  }

  /** A path without a leading slash is under /v1/processes/. An object body is sent as JSON. */
  async request(method, path, body, { headers, ...options } = {}) {
    const isJson = body !== undefined && typeof body === 'object' && !Buffer.isBuffer(body)
    const answer = fetch(this.urlOf(path), {
      method,
      body: isJson ? JSON.stringify(body) : body,
      headers: { ...this.headers, ...(isJson && { 'content-type': 'application/json' }), ...headers },
      redirect: 'manual',
      ...options,
    })
    const response = await limited(answer, `the answer to ${method} ${path}`)
    const text = await limited(response.text(), `the end of the answer to ${method} ${path}`)
    const json =
      text && response.headers.get('content-type')?.startsWith('application/json') ? JSON.parse(text) : undefined
    return { status: response.status, headers: response.headers, text, json }
  }

  urlOf = (path) => this.url + (path.startsWith('/') ? path : `/v1/processes/${path}`)
  get = (path, options) => this.request('GET', path, undefined, options)
  post = (path, body, options) => this.request('POST', path, body, options)
  status = async (name = 'main') => (await this.get(name)).json
  socket = (path, options) => openSocket(this.urlOf(path).replace('http', 'ws'), { headers: this.headers, ...options })

  /** Settles with the first status for which `condition` holds. */
  until = (condition, name = 'main') => eventually(() => this.status(name), condition)
  untilState = (state, name = 'main') => this.until((status) => status.state === state, name)

  /** Follows the output log from its start until `condition` holds for the events so far. */
  async events(condition, name = 'main') {
    const events = []
    let heard = Date.now()
    for (let after = 0; !condition(events); ) {
      if (Date.now() - heard > PATIENCE_MS) {
        const last = JSON.stringify(events.at(-1))
        throw new Error(`${name} fell silent before ${condition} held, after ${events.length} events, the last ${last}`)
      }
      const { json } = await this.get(`${name}/output?after=${after}&limit=10000&wait=10s`)
      for (const event of json.events) events.push(event)
      if (json.events.length > 0) heard = Date.now()
      after = json.next
    }
    return events
  }

  /** The texts of the first `count` lines, or more if more have come. */
  async lines(count, name = 'main') {
    return textsOf(await this.events((events) => textsOf(events).length >= count, name))
  }

  /** A metric's value, or the sum of its series that have these labels. */
  async metric(name, labels = {}) {
    const series = (await this.get('/metrics')).text
      .split('\n')
      .filter((line) => line.startsWith(`${name}{`) || line.startsWith(`${name} `))
      .filter((line) => Object.entries(labels).every(([label, value]) => line.includes(`${label}="${value}"`)))
    return series.length === 0 ? undefined : series.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0)
  }

  stop(signal = 'SIGTERM') {
    this.child.kill(signal)
    return this.exited
  }

  kill() {
    return this.stop('SIGKILL')
  }
}

export const textsOf = (events) => events.filter(({ type }) => type === 'line').map(({ text }) => text)

export const balances = ({ ledger }) =>
  Object.values(ledger).every(({ sent, delivered, pending, dropped }) => sent === delivered + pending + dropped)

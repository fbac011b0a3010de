import { get as httpGet } from 'node:http'
import { connect } from 'node:net'
import { hostAndPort, type ProbeConfig, REPLICA_VARIABLE } from '../../config/supervision-schema.js'
import { DURATION } from '../../config/units.js'
import { errnoOf, messageOf, quote } from '../../core/errors.js'
import { platform } from '../../os/platform.js'
import { SpawnError, type SpawnSpec } from '../../os/subprocess.js'

export interface ProbeFailure {
  reason: string
  /** The gateway lacked the means to ask, which says nothing about the child. */
  isInconclusive?: boolean
}

type Done = (failure?: ProbeFailure) => void
/** Frees all that an attempt holds. */
type Release = () => void

const SHORTAGES = new Set(['EMFILE', 'ENFILE', 'ENOMEM', 'ENOBUFS'])
const KEPT_OUTPUT = 512

/** Asks one question about a run, one attempt at a time. */
export class Probe {
  private timer: NodeJS.Timeout | undefined
  private release: Release | undefined
  private attempts = 0

  /** `child` is how the run was spawned. */
  constructor(
    private readonly config: ProbeConfig,
    private readonly child: SpawnSpec,
  ) {}

  /** `done` follows once, never before this returns, and not after `cancel`. */
  attempt(delay: number, timeout: number, done: Done): void {
    const number = ++this.attempts
    const finish: Done = (failure) => {
      if (number !== this.attempts) return
      this.cancel()
      done(failure)
    }
    const expire = (): void => finish({ reason: `had no result within ${DURATION.format(timeout)}` })
    this.timer = setTimeout(() => {
      try {
        this.release = this.ask(finish)
        // After a busy spell, timers run before the answer is read.
        this.timer = setTimeout(() => setImmediate(expire), timeout)
      } catch (error) {
        finish(failureOf(error))
      }
    }, delay)
  }

  cancel(): void {
    this.attempts++
    clearTimeout(this.timer)
    this.release?.()
    this.release = undefined
  }

  private ask(done: Done): Release {
    const { http, tcp, exec } = this.config
    if (exec !== null) return run({ ...this.child, command: exec, tty: false }, done)
    const address = ((http ?? tcp) as string).replaceAll(REPLICA_VARIABLE, this.child.env.LINEGATE_REPLICA ?? '')
    return http === null ? reach(address, done) : fetchStatus(new URL(address), done)
  }
}

function reach(address: string, done: Done): Release {
  const target = hostAndPort(address)
  if (!target) throw new Error(`${address} has no valid port`)
  const socket = connect(target, done).on('error', (error) => done(failureOf(error)))
  return () => socket.destroy()
}

/** A certificate is not checked, since it seldom names the local address by which a child is asked. */
function fetchStatus(url: URL, done: Done): Release {
  const get: typeof httpGet = url.protocol === 'https:' ? process.getBuiltinModule('node:https').get : httpGet
  const options = { agent: false, rejectUnauthorized: false, headers: { 'user-agent': 'linegate-probe' } }
  const request = get(url, options, (response) => {
    const { statusCode = 0 } = response
    const judge = (): void => done(statusCode < 400 ? undefined : { reason: `got status ${statusCode}` })
    // A server that is cut off in the middle of its body would log that at every probe.
    response.on('error', (error) => done(failureOf(error))).on('end', judge)
    response.resume()
  })
  request.on('error', (error) => done(failureOf(error)))
  return () => request.destroy()
}

function run(spec: SpawnSpec, done: Done): Release {
  let output = ''
  const command = platform().spawn(
    { ...spec, keepsDetached: false },
    {
      data(_, bytes) {
        output = (output + bytes.toString('utf8', Math.max(0, bytes.length - KEPT_OUTPUT))).slice(-KEPT_OUTPUT)
      },
      writable() {},
      fault: (error) => done({ ...failureOf(error), isInconclusive: true }),
      ended({ code, signal, error }) {
        const lastLine = output.trim().split('\n').at(-1)
        const end = error ? `failed: ${error}` : signal ? `was killed by ${signal}` : `exited with code ${code}`
        done(code === 0 ? undefined : { reason: lastLine ? `${end} after printing ${quote(lastLine)}` : end })
      },
    },
  )
  command.input.close()
  return () => command.terminate('SIGKILL')
}

function failureOf(error: unknown): ProbeFailure {
  const errno = errnoOf(error) ?? ''
  const isInconclusive = error instanceof SpawnError ? error.transient : SHORTAGES.has(errno)
  return { reason: `failed: ${messageOf(error) || errno}`, isInconclusive }
}

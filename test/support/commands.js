import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { CLI_ARGS, runCli, spawnClean } from './gateway.js'
import { Inbox } from './socket.js'
import { limited } from './wait.js'

export const numbers = (count) => Array.from({ length: count }, (_, index) => String(index + 1))

/** Runs a client command against a gateway, to its end. */
export const command = ({ url }, args, { env, ...options } = {}) =>
  runCli(args, { ...options, env: { LINEGATE_URL: url, ...env } })

/** Starts a client command, with inboxes of the lines that it prints. */
export function startCommand(t, { url }, args) {
  return watch(t, spawnClean(process.execPath, [...CLI_ARGS, ...args], { env: { LINEGATE_URL: url } }))
}

/** Starts a shell line on a terminal of its own. In it, `linegate` is the command under test. */
export function startOnTerminal(t, { url }, line) {
  const script = `linegate() { '${process.execPath}' '${CLI_ARGS.join("' '")}' "$@"; }; ${line}`
  const env = { LINEGATE_URL: url, TERM: 'xterm', NO_COLOR: '', SHELL: '/bin/sh' }
  const running = watch(t, spawnClean('script', ['-qec', script, '/dev/null'], { env }))
  running.screen = ''
  running.child.stdout.on('data', (chunk) => {
    running.screen += chunk
  })
  return running
}

function watch(t, child) {
  t.teardown(() => child.kill())
  const [stdout, stderr] = [child.stdout, child.stderr].map((input) => {
    const inbox = new Inbox()
    createInterface({ input })
      .on('line', (line) => inbox.add(line))
      .on('close', () => inbox.end())
    return inbox
  })
  const exited = once(child, 'close').then(([code]) => code)
  return { child, stdout, stderr, exited: limited(exited, `the end of ${child.spawnargs.join(' ')}`) }
}

/** A child that reads nothing until it gets SIGUSR1, and then becomes `cat`. It prints `asleep` first. */
export const SLEEPING_CAT = "trap 'exec cat' USR1; echo asleep; sleep 600 & wait"

export async function wake(gateway, name = 'main') {
  await gateway.lines(1, name)
  process.kill((await gateway.status(name)).pid, 'SIGUSR1')
}

/** Answers each line with its replica's number in front. It crashes on a line with `bad`, until `cure` is a file. */
export const pickyWorker = (cure) => ({
  command: `while read -r job; do case $job in *bad*) [ -e '${cure}' ] || exit 3;; esac; echo "$LINEGATE_REPLICA $job"; done`,
  ack: { attempts: 2 },
  backoff: { min: '1ms', max: '1ms' },
})

import { constants } from 'node:os'
import { canonicalEncoding } from '../lines/codec.js'
import { type Field, list, nullable, optional, required, section, type ValueOf } from './fields.js'
import { envFile, logFile } from './file-schema.js'
import type { Place } from './place.js'
import { ack, replicas } from './pool-schema.js'
import { command, environment } from './program-fields.js'
import { boolean, choice, duration, integer, path, scalar, size, text } from './scalars.js'
import { dependencies, supervisionKeys } from './supervision-schema.js'
import { user } from './user-field.js'

export const NAME = {
  pattern: /^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/,
  rule: '1 to 64 of A-Z a-z 0-9 . _ -, starting with a letter or digit',
}

export const name: Field<string> = text(`a name (${NAME.rule})`, NAME.pattern)

/** Accepts `SIGTERM`, `TERM` and `term`. */
export function signalNamed(written: string): NodeJS.Signals | undefined {
  const full = written.toUpperCase().replace(/^(SIG)?/, 'SIG')
  return Object.hasOwn(constants.signals, full) ? (full as NodeJS.Signals) : undefined
}

const signal = scalar<NodeJS.Signals>({
  expected: 'a signal name, such as SIGTERM or SIGINT',
  schema: { type: 'string' },
  placeholder: 'SIGTERM',
  parse: signalNamed,
})

const RESTART_POLICIES = ['on-failure', 'always', 'never'] as const
/** Compose's names. A tool that reads YAML 1.1 turns its `no` into false. */
const RESTART_SYNONYMS = new Map([
  ['no', 'never'],
  ['false', 'never'],
  ['unless-stopped', 'always'],
])

const restart = scalar<(typeof RESTART_POLICIES)[number]>({
  expected: `one of ${RESTART_POLICIES.join(', ')}`,
  schema: { enum: [...RESTART_POLICIES, 'no', false, 'unless-stopped'] },
  placeholder: 'on-failure',
  parse(written: string, place: Place) {
    const count = /^on-failure:(\d+)$/.exec(written)?.[1]
    if (count) place.fail(`the count has a key of its own; write restart: on-failure and maxRestarts: ${count}`)
    const policy = count ? 'on-failure' : (RESTART_SYNONYMS.get(written) ?? written)
    return RESTART_POLICIES.find((one) => one === policy)
  },
})

const FRAMINGS = ['lines', 'content-length'] as const

const framing = scalar<(typeof FRAMINGS)[number]>({
  expected: `one of ${FRAMINGS.join(', ')}`,
  schema: { enum: FRAMINGS },
  placeholder: 'lines',
  parse(written: string, place: Place) {
    if (written !== 'bytes') return FRAMINGS.find((one) => one === written.toLowerCase())
    place.fail('bytes is a setting of stdout; nest it, as stdout: { framing: bytes }')
    return 'lines'
  },
})

const encoding = text('a WHATWG encoding label, such as utf-8, utf-16le or windows-1252', /./, {
  placeholder: 'utf-8',
  parse: canonicalEncoding,
})

const GiB = 2 ** 30
/** A longer line of control characters would, as JSON, pass the longest string that V8 can make. */
const LONGEST_LINE = 64 * 2 ** 20

const stdin = section({
  flush: optional(choice('line', 'block'), 'line', 'When the writer hands on: at each newline, or when full.'),
  capacity: optional(size(1, GiB), '8KiB', "The writer's buffer."),
  queue: optional(size(1, 64 * GiB), '32MiB', 'The most that may be pending.'),
  pace: optional(boolean, false, 'A message enters the pipe only when the pipe is empty.'),
})

const stdout = section({
  buffering: optional(choice('auto', 'tty', 'off'), 'auto', 'How the child is persuaded to print each line at once.'),
  framing: optional(choice('lines', 'bytes'), 'lines', 'Whether an event is a line or a read.'),
  encoding: optional(encoding, 'utf-8', 'The encoding of stdout and stderr.'),
  maxLine: optional(size(4, LONGEST_LINE), '16MiB', 'A longer line is handed on in partial pieces.'),
  partialAfter: optional(nullable(duration(1)), null, 'Hand on an unfinished line after this much quiet.'),
  history: optional(size(0, 64 * GiB), '8MiB', 'How much output is kept for paging and resuming.'),
  slow: optional(choice('block', 'skip'), 'block', 'Whether a slow subscriber holds the child up or gets a gap.'),
  stallTimeout: optional(duration(1), '10s', 'How long a subscriber may hold the child up and take nothing.'),
})

const backoff = section({
  min: optional(duration(), '100ms', 'The first wait before a restart.'),
  max: optional(duration(), '30s', 'The longest wait before a restart.'),
})

const stop = section({
  message: optional(nullable(text()), null, 'A line that asks the child to leave.'),
  grace: optional(duration(), '1s', 'The wait for the child to leave once it has read all of its input.'),
  signal: optional(signal, 'SIGTERM', 'Sent to the process group if the child has not left.'),
  timeout: optional(duration(), '5s', 'The longest wait before the signal, and again before SIGKILL.'),
  descendants: optional(choice('all', 'group'), 'all', 'Which end with a run: all, or those in its process group.'),
})

const mcp = section({
  sessions: optional(choice('isolated', 'shared'), 'isolated', 'A child for each session, or one for all.'),
  idle: optional(duration(1), '30m', 'A session with no request and no open stream ends after this.'),
})

export const processSchema = section({
  command: required(command, 'A list is run directly, a string through the shell.'),
  cwd: optional(path, '.', 'The working directory, relative to this file.'),
  env: optional(environment, {}, "Variables added to the gateway's own."),
  envFile: optional(envFile, [], 'Files of variables, read at each start. Later ones win, and env wins over all.'),
  user: optional(nullable(user), null, 'Who the child runs as: NAME, UID or NAME:GROUP.'),
  mode: optional(choice('shared', 'per-connection'), 'shared', 'One child for all, or one for each WebSocket.'),
  maxInstances: optional(
    integer(1, 1e6),
    256,
    'The most children at once: per-connection ones, replicas, or MCP sessions.',
  ),
  replicas: optional(replicas, null, 'Several children behind one queue: a number, or a range.'),
  ack: optional(ack, null, 'A message stays pending until the child has answered it.'),
  pool: optional(nullable(choice('cluster')), null, 'Gateways that have this process share one queue, in JetStream.'),
  durable: optional(boolean, true, 'With storage, false keeps this process in memory.'),
  start: optional(choice('boot', 'demand', 'manual'), 'boot', 'What starts the process.'),
  restart: optional(restart, 'on-failure', 'Which ends are followed by a new run.'),
  backoff: optional(backoff, {}, 'The wait before a restart doubles from min to max.'),
  maxRestarts: optional(nullable(integer(0, 1e9)), 10, 'Restarts in a row before giving up; null for no limit.'),
  essential: optional(boolean, false, 'The gateway stops once this process has exited or failed.'),
  dependsOn: optional(dependencies(name, NAME), [], 'Processes that start before this one and stop after it.'),
  ...supervisionKeys,
  stop: optional(stop, {}, 'The stop sequence.'),
  protocol: optional(choice('lines', 'jsonrpc', 'routed', 'mcp'), 'lines', "What the child's lines mean."),
  framing: optional(framing, 'lines', 'How messages are told apart on stdin and stdout.'),
  mcp: optional(mcp, {}, 'The sessions of an MCP server.'),
  addresses: optional(list(name), [], 'Addresses that a routed process owns besides its name.'),
  init: optional(boolean, false, 'Each run of a routed process begins with the init exchange.'),
  canShutdown: optional(boolean, false, 'A routed process may stop the gateway by message.'),
  onRequestTimeout: optional(choice('wait', 'restart'), 'wait', 'What follows a request that timed out.'),
  log: optional(choice('stderr', 'all', 'none'), 'stderr', "Which of its lines also go to the gateway's log."),
  logFile: optional(logFile, null, 'A file for stdout and stderr, rotated between lines.'),
  stdin: optional(stdin, {}, 'Input to the child.'),
  stdout: optional(stdout, {}, 'Output from the child.'),
})

export type ProcessConfig = ValueOf<typeof processSchema>

export function framingOf({ framing, stdout }: ProcessConfig): 'lines' | 'bytes' | 'content-length' {
  return framing === 'lines' ? stdout.framing : framing
}

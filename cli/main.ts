#!/usr/bin/env node
import { constants } from 'node:os'
import { GatewayError, messageOf, quote } from '../src/core/errors.js'
import { VERSION } from '../src/core/version.js'
import { realWorkingDirectory } from '../src/os/working-directory.js'
import { nearest } from '../src/util/nearest.js'
import { hangups } from './hangups.js'
import { UsageError } from './usage.js'

interface Command {
  summary: string
  /** Loaded on use, so that a client command does not wait for the server's libraries. */
  load(): Promise<{ run(args: string[]): Promise<number> }>
}

const COMMANDS: Record<string, Command> = {
  serve: { summary: 'run a command, or the processes of a configuration file', load: () => import('./serve.js') },
  check: { summary: 'validate a configuration file and print it with its defaults', load: () => import('./check.js') },
  ps: { summary: 'list the processes and their ledgers', load: () => import('./ps.js') },
  tail: { summary: "print a process's last lines, or follow them", load: () => import('./tail.js') },
  logs: { summary: "print several processes' lines in time order", load: () => import('./logs.js') },
  send: { summary: 'send text or standard input, and wait until it is delivered', load: () => import('./send.js') },
  ask: { summary: 'send a request and print the reply', load: () => import('./ask.js') },
  attach: { summary: 'join this terminal to a process', load: () => import('./attach.js') },
  connect: { summary: 'relay a stdio MCP host to an HTTP endpoint', load: () => import('./connect.js') },
  start: { summary: 'start a process', load: () => import('./start.js') },
  stop: { summary: 'stop a process', load: () => import('./stop.js') },
  restart: { summary: 'stop a process and start it again', load: () => import('./restart.js') },
  scale: { summary: "set the number of a process's replicas", load: () => import('./scale.js') },
  'dead-letters': { summary: 'list, retry or clear the messages given up on', load: () => import('./dead-letters.js') },
  reload: { summary: 'have the gateway reread its configuration', load: () => import('./reload.js') },
}

const HELP = `linegate puts a program's stdin and stdout on the network.

Usage: linegate COMMAND [OPTIONS]

${Object.entries(COMMANDS)
  .map(([name, { summary }]) => `  ${name.padEnd(14)}${summary}`)
  .join('\n')}

Example:
  linegate serve -- bc -l

linegate COMMAND --help gives a command's options and examples.
`

async function main([name, ...args]: string[]): Promise<number> {
  if (name === undefined) {
    process.stderr.write(HELP)
    return 2
  }
  if (['--help', '-h', 'help', '--version', '-v'].includes(name)) {
    process.stdout.write(name.includes('v') ? `${VERSION}\n` : HELP)
    return 0
  }
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined
  // Before the server's libraries are loaded, which is most of the start-up.
  if (name === 'serve') hangups()
  // A library of the server's asks for the working directory as it loads, and would fail with no reason given.
  if (name === 'serve') realWorkingDirectory()
  if (command) return (await command.load()).run(args)
  const near = nearest(name, Object.keys(COMMANDS))
  throw new UsageError(`unknown command ${quote(name)}${near ? `; the nearest is ${near}` : ''}`)
}

/** The kernel drops a signal for PID 1 unless it is handled, so one that no command has taken on is handled here. */
function exitOn(signal: NodeJS.Signals): void {
  process.on(signal, () => process.listenerCount(signal) === 1 && process.exit(128 + constants.signals[signal]))
}

if (process.pid === 1) for (const signal of ['SIGINT', 'SIGTERM'] as const) exitOn(signal)

try {
  process.exitCode = await main(process.argv.slice(2))
} catch (error) {
  const isUsage = error instanceof UsageError
  for (const line of messageOf(error).split('\n')) process.stderr.write(`linegate: ${line}\n`)
  if (isUsage) process.stderr.write('See linegate --help.\n')
  process.exitCode = isUsage || (error instanceof GatewayError && error.code === 'bad_config') ? 2 : 1
}

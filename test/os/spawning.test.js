// What a child is given, and what is said when it cannot start.
import { mkdirSync, realpathSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { resolveCommand } from '../../dist/src/os/command.js'
import { serve, tempFolder } from '../support/gateway.js'
import { descriptorsOf, eventsOfRuns, PATHS, statesOf, textsOfRuns } from '../support/runs.js'

const folder = realpathSync(tempFolder(t))
const script = (name, text, mode = 0o755) => writeFileSync(join(folder, name), text, { mode })
mkdirSync(join(folder, 'bin'))
script('plain.sh', '#!/bin/sh\n', 0o644)
script('crlf.sh', '#!/bin/sh\r\necho hi\r\n')
script('crlf-env.sh', '#!/usr/bin/env sh\r\necho hi\r\n')
script('stranger.sh', '#!/no/such/interpreter -w\n')
script('foreign', 'MZ\0\0\0\0')
script('bin/bare', 'echo "bare $1"\n')

const CANNOT_START = {
  missing: [{ command: ['no-such-program'] }, /"no-such-program" was not found; install it/],
  unsplit: [{ command: ['ls -l'] }, /give each argument separately/],
  beside: [{ command: ['crlf.sh'] }, /write \.\/crlf\.sh/],
  plain: [{ command: ['./plain.sh'] }, /not executable.*chmod/],
  folder: [{ command: ['./bin'] }, /is a directory/],
  crlf: [{ command: ['./crlf.sh'] }, /carriage return \(CRLF\)/],
  crlfEnv: [{ command: ['./crlf-env.sh'] }, /carriage return \(CRLF\)/],
  crlfLine: [{ command: './crlf.sh --flag' }, /carriage return \(CRLF\)/],
  stranger: [{ command: ['./stranger.sh'] }, /interpreter "\/no\/such\/interpreter.*not found/],
  homeless: [{ command: ['cat'], cwd: 'nowhere' }, /working directory .*nowhere does not exist/],
  huge: [{ command: ['echo', 'x'.repeat(200_000)] }, /arguments and environment are too long/],
}

const LIST_DESCRIPTORS = "find /proc/$$/fd -mindepth 1 -printf '%f %l\\n'; true"

const processes = {
  ...Object.fromEntries(Object.entries(CANNOT_START).map(([name, [settings]]) => [name, settings])),
  cat: { command: ['cat'] },
  signals: { command: ['grep', '-E', '^Sig(Ign|Blk)', '/proc/self/status'] },
  descriptors: { command: LIST_DESCRIPTORS },
  terminal: { command: LIST_DESCRIPTORS, stdout: { buffering: 'tty' } },
  words: { command: ['printf', '%s\\n', '$HOME; *', '', 'é😀'] },
  place: { command: 'pwd; echo "$LINEGATE_PROCESS $OWN $INHERITED"', cwd: 'bin', env: { OWN: 'é=1' } },
  bare: { command: ['bare', 'word'], env: { PATH: 'bin' } },
}

/** The gateway is handed descriptor 60, as it might be by a careless parent. */
const stdio = ['pipe', 'pipe', 'pipe', ...Array(57).fill('ignore'), 2]

for (const [path, { env }] of PATHS) {
  t.test(`on ${path}`, async (t) => {
    const gateway = await serve(t, { processes }, { folder, stdio, env: { ...env, INHERITED: 'too' } })

    await t.test('a command that cannot start has failed, with the cause in words', async (t) => {
      for (const [name, [, error]] of Object.entries(CANNOT_START)) {
        const events = await eventsOfRuns(gateway, name)
        t.same(statesOf(events), ['starting', 'failed'], name)
        t.match(events.at(-1), { error, pid: null })
        t.match((await gateway.post(`${name}/messages`, 'x')).json, { code: 'not_running', message: error })
      }
      t.equal((await gateway.post('cat/requests', 'fine')).text, 'fine\n', 'and the others run')
    })

    await t.test('a child inherits three descriptors, and no ignored or blocked signal', async (t) => {
      // Node's own spawning passes on what the gateway was handed. What the gateway opens has lower numbers.
      // It also passes on /dev/urandom, which the c-ares in conda-forge's Node opens without close-on-exec.
      const counts = ([fd, target]) => !env.LINEGATE_PORTABLE || (fd < 60 && target !== '/dev/urandom')
      for (const name of ['descriptors', 'terminal']) {
        const open = (await textsOfRuns(gateway, name)).map((line) => line.split(' '))
        const numbers = open.filter(counts).map(([fd]) => fd)
        t.same(numbers, ['0', '1', '2'])
      }
      t.match(await textsOfRuns(gateway, 'signals'), [/^SigBlk:\s0+$/, /^SigIgn:\s0+$/])
    })

    await t.test('it gets its arguments, folder and variables as written', async (t) => {
      t.same(await textsOfRuns(gateway, 'words'), ['$HOME; *', '', 'é😀'])
      t.same(await textsOfRuns(gateway, 'place'), [join(folder, 'bin'), 'place é=1 too'])
      t.same(await textsOfRuns(gateway, 'bare'), ['bare word'], 'its own PATH finds a script with no #! line')
    })

    await t.test('runs and failed starts leave no descriptor open', async (t) => {
      const before = descriptorsOf(gateway.pid)
      for (let round = 0; round < 10; round++) {
        for (const name of ['stranger', 'huge', 'terminal', 'cat']) await gateway.post(`${name}/restart`)
      }
      await gateway.untilState('exited', 'terminal')
      t.ok(descriptorsOf(gateway.pid) < before + 5, 'but for a connection or two of this test')
    })
  })
}

t.test('a binary for another machine is not taken for a script', async (t) => {
  const gateway = await serve(t, { processes: { main: { command: ['./foreign'] } } }, { folder })
  t.match((await gateway.untilState('failed')).lastExit, { error: /not a program for this machine/ })
})

t.test('the shell steps aside only for one program', async (t) => {
  const isReplaced = (command) =>
    resolveCommand({ command, cwd: folder, env: { PATH: process.env.PATH } }).argv[2] !== command
  const simple = ['cat', 'cat -n "$HOME/a b" *.txt\n', "sed 's/a;b/(c|d)/' < in 2>&1", 'bin/bare x']
  const others = [
    'cat; ls',
    'cat | sort',
    'cat && ls',
    'cat &',
    'cat\nls',
    'A=1 cat',
    'exit 1',
    'echo a',
    'cat $(a; b)',
  ]
  const tricky = [
    "cat \\' ; ls \\'",
    'cat "$(echo ")"; ls)"',
    "cat # '\nls '",
    'cat "\\""; ls "\\""',
    'no-such-program',
  ]
  t.same(
    simple.filter((command) => !isReplaced(command)),
    [],
  )
  t.same([...others, ...tricky].filter(isReplaced), [])
})

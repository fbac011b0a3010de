// Children that print and never flush.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runProgram, serve, tempFolder, textsOf } from '../support/gateway.js'
import { eventsOfRuns, gate, numbers, openGate, textsOfRuns } from '../support/runs.js'
import { needs } from '../support/system.js'

/** Each prints a line, says so on stderr, which none of them buffers, and waits for the end of its input. */
const C = '#include <stdio.h>\nint main(void) { printf("hello\\n"); fputs("printed\\n", stderr); getchar(); }\n'
const PYTHON = ['python3', '-c', 'import os; print("hello"); os.write(2, b"printed\\n"); os.read(0, 1)']
const PERL = ['perl', '-e', 'print "hello\\n"; print STDERR "printed\\n"; sysread STDIN, $_, 1']

/** `expected` says for each buffering mode whether the line comes `at once` or `at exit`. */
async function checkModes(t, command, expected, options) {
  const modes = Object.keys(expected)
  const processes = Object.fromEntries(modes.map((buffering) => [buffering, { command, stdout: { buffering } }]))
  const gateway = await serve(t, { processes }, options)
  for (const mode of modes) {
    const early = await gateway.lines(expected[mode] === 'at once' ? 2 : 1, mode)
    t.equal(early.includes('hello') ? 'at once' : 'at exit', expected[mode], `with ${mode}: ${expected[mode]}`)
    await gateway.post(`${mode}/stdin/close`)
    t.same((await textsOfRuns(gateway, mode)).sort(), ['hello', 'printed'])
  }
}

async function compile(t, ...flags) {
  const folder = tempFolder(t)
  writeFileSync(join(folder, 'hello.c'), C)
  t.match(await runProgram('gcc', [...flags, '-o', 'hello', 'hello.c'], { cwd: folder }), { code: 0 }, 'it compiles')
  return [join(folder, 'hello')]
}

const FREED_BY_DEFAULT = { auto: 'at once', tty: 'at once', off: 'at exit' }
const FREED_BY_A_TERMINAL = { auto: 'at exit', tty: 'at once' }

t.test('printf in C', needs('gcc', 'stdbuf'), async (t) => checkModes(t, await compile(t), FREED_BY_DEFAULT))
t.test('printf in static C', needs('gcc'), async (t) => checkModes(t, await compile(t, '-static'), FREED_BY_A_TERMINAL))
t.test('print in Python', needs('python3'), (t) => checkModes(t, PYTHON, FREED_BY_DEFAULT))
t.test('print in Perl', needs('perl'), (t) => checkModes(t, PERL, FREED_BY_A_TERMINAL))
t.test('on the portable path tty falls back to auto', needs('python3'), (t) =>
  checkModes(t, PYTHON, FREED_BY_DEFAULT, { env: { LINEGATE_PORTABLE: '1' } }),
)

t.test('the preloaded library', needs('musl-gcc', 'stdbuf'), async (t) => {
  const folder = tempFolder(t)
  writeFileSync(join(folder, 'hello.c'), C)
  t.match(await runProgram('musl-gcc', ['-o', 'hello', 'hello.c'], { cwd: folder }), { code: 0 }, 'it compiles')
  const processes = {
    direct: { command: ['./hello'] },
    piped: { command: 'true | ./hello | cat' },
    forced: { command: ['stdbuf', '-oL', './hello'], restart: 'never' },
  }
  const gateway = await serve(t, { processes }, { folder })
  await gateway.post('direct/stdin/close')
  for (const name of ['direct', 'piped']) {
    t.same((await textsOfRuns(gateway, name)).sort(), ['hello', 'printed'], `is hidden from musl: ${name}`)
  }
  const { lastExit } = await gateway.untilState('failed', 'forced')
  t.match(lastExit, { code: 127, error: /buffering: off/ }, 'is named where a loader fails on it')
})

t.test('pipes, terminals and prompts', needs('stdbuf'), async (t) => {
  const tty = { buffering: 'tty' }
  const asked = 'echo "[$PYTHONUNBUFFERED$_STDBUF_O]"'
  const gateway = await serve(t, {
    processes: {
      pipeline: { command: 'grep a | sed s/a/b/ | tr b c' },
      count: { command: ['seq', '200000'], stdout: tty, start: 'demand' },
      terminals: { command: 'for fd in 0 1 2; do [ -t $fd ] && echo $fd; done; true', stdout: tty },
      controls: { command: String.raw`printf 'a\tb\003\004\023\177\rc\n'`, stdout: tty },
      wide: { command: ['cat'], stdout: tty },
      prompt: { command: `printf 'Name? '; read name; echo "Hello, $name"`, stdout: { partialAfter: '20ms' } },
      cut: { command: String.raw`printf 'a\303'; ${gate('rest')}; printf '\251\n'`, stdout: { partialAfter: '20ms' } },
      meter: {
        command: String.raw`until [ -e full ]; do printf '\r5%%'; sleep 0.01; done; echo`,
        stdout: { partialAfter: '100ms' },
      },
      patient: { command: `printf 'Name? '; exec cat` },
      devices: { command: 'echo hi > /dev/stdout; echo oh > /dev/stderr; cat /dev/stdin' },
      device: { command: 'echo hi > /dev/stdout; echo again > /dev/stdout', stdout: tty },
      off: { command: asked, stdout: { buffering: 'off' } },
      bytes: { command: asked, stdout: { framing: 'bytes' } },
      own: { command: asked, env: { PYTHONUNBUFFERED: '' } },
    },
  })

  t.equal((await gateway.post('pipeline/requests', 'a')).text, 'c\n', 'every stage of a pipeline is freed')

  await t.test('a terminal loses nothing at exit and adds nothing', async (t) => {
    const expected = `${numbers(200_000).join('\n')}\n`
    for (let run = 1; run <= 5; run++) t.ok((await gateway.get('count/stream')).text === expected, `run ${run}`)
    t.equal((await gateway.status('count')).read.stdout.bytes, 5 * expected.length, 'not even a CR')
    t.same(await textsOfRuns(gateway, 'controls'), ['a\tb\x03\x04\x13\x7f\rc'])
  })

  await t.test('only stdout is a terminal, so input has no line limit and no echo', async (t) => {
    t.same(await textsOfRuns(gateway, 'terminals'), ['1'])
    await gateway.post('wide/messages', 'x'.repeat(10_000))
    await gateway.post('wide/stdin/close')
    t.same(await textsOfRuns(gateway, 'wide'), ['x'.repeat(10_000)])
  })

  await t.test('partialAfter hands on a prompt', async (t) => {
    t.same(await gateway.lines(1, 'prompt'), ['Name? '])
    await gateway.post('prompt/messages', 'Ada')
    const lines = (await eventsOfRuns(gateway, 'prompt')).filter(({ type }) => type === 'line')
    t.same(
      lines.map(({ text, partial }) => [text, partial]),
      [
        ['Name? ', true],
        ['Hello, Ada', undefined],
      ],
    )
  })

  await t.test('and a meter that is never quiet', async (t) => {
    t.match(await gateway.lines(1, 'meter'), [/^(\r5%)+$/])
    openGate(gateway, 'full')
  })

  await t.test('but never half a character', async (t) => {
    t.same(await gateway.lines(1, 'cut'), ['a'])
    openGate(gateway, 'rest')
    t.same(await textsOfRuns(gateway, 'cut'), ['a', 'é'])
  })

  await t.test('without it the prompt shows as a partial line that is held', async (t) => {
    await gateway.until(({ buffers }) => buffers.partial_line === 6, 'patient')
    t.same(textsOf((await gateway.get('patient/output')).json.events), [])
  })

  await t.test('/dev/stdin, /dev/stdout and /dev/stderr can be opened', async (t) => {
    await gateway.post('devices/messages', 'back')
    t.same((await gateway.lines(3, 'devices')).sort(), ['back', 'hi', 'oh'])
    t.same(await textsOfRuns(gateway, 'device'), ['hi', 'again'])
  })

  await t.test("off and framing: bytes ask for nothing, and the process's own env wins", async (t) => {
    t.same(await textsOfRuns(gateway, 'off'), ['[]'])
    t.equal((await gateway.get('bytes/stream?after=0')).text, '[]\n')
    t.same(await textsOfRuns(gateway, 'own'), ['[L]'])
  })
})

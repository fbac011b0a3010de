// The linter's configuration, tried on a small project in which every layer imports every other.
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import t from 'tap'
import { ROOT, runProgram, tempFolder } from './support/gateway.js'

const ATTACHED = ['cluster', 'storage']
const ENGINE = 'gateway process routing protocols child input output config lines os json core util'.split(' ')
const IN_SRC = [...ATTACHED, ...ENGINE].map((name) => `src/${name}`)
/** From the top down. */
const LAYERS = ['cli', 'routes', 'plugins', ...IN_SRC]

/** The files in which the linter finds something against `rule`. */
async function faulted(t, rule, files) {
  const folder = tempFolder(t)
  copyFileSync(join(ROOT, 'biome.json'), join(folder, 'biome.json'))
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), text)
  }
  const args = ['lint', '--vcs-enabled=false', '--reporter=github', '--max-diagnostics=none']
  const { stdout } = await runProgram(join(ROOT, 'node_modules/.bin/biome'), args, { cwd: folder })
  const errors = stdout.matchAll(new RegExp(`^::error title=lint/\\w+/${rule},file=([^,]+)`, 'gm'))
  return [...new Set(Array.from(errors, ([, file]) => relative(folder, resolve(folder, file))))].sort()
}

t.test('src holds nothing but its layers', async (t) => {
  t.same(
    readdirSync(join(ROOT, 'src')).filter((name) => !IN_SRC.includes(`src/${name}`)),
    [],
  )
})

t.test('an upward import fails, and a downward one passes', async (t) => {
  const files = {}
  const refused = []
  const add = (file, source, isRefused) => {
    files[file] = `import type { A } from '${source}'\nexport type B = A\n`
    if (isRefused) refused.push(file)
  }
  for (const [row, from] of LAYERS.entries()) {
    for (const [otherRow, to] of LAYERS.entries()) {
      const isSideways = from === 'src/cluster' && to === 'src/storage'
      if (to !== from) add(`${from}/to-${otherRow}.ts`, `${relative(from, to)}/a.js`, otherRow < row || isSideways)
    }
    add(`${from}/to-app.ts`, relative(from, 'app.js'), from !== 'cli')
    for (const [index, name] of ['fastify', 'fastify-plugin', '@fastify/send', 'prom-client'].entries()) {
      add(`${from}/to-package-${index}.ts`, name, IN_SRC.includes(from))
    }
  }
  add('app.ts', './cli/a.js', true)
  add('src/core/inner/deep.ts', '../../child/inner/a.js', true)
  files['src/gateway/lazy.ts'] = "await import('../cluster/a.js')\n"
  files['src/gateway/again.ts'] = "export * from '../storage/a.js'\n"
  refused.push('src/gateway/lazy.ts', 'src/gateway/again.ts')
  t.same(await faulted(t, 'noRestrictedImports', files), refused.sort())
})

t.test('a circle fails, even one of types', async (t) => {
  const files = {
    'src/core/a.ts': "import type { B } from './b.js'\nexport type A = B[]\n",
    'src/core/b.ts': "import type { A } from './a.js'\nexport type B = { a: A }\n",
    'src/core/c.ts': "import type { A } from './a.js'\nexport type C = A\n",
  }
  t.same(await faulted(t, 'noImportCycles', files), ['src/core/a.ts', 'src/core/b.ts'])
})

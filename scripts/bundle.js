// Bundles the command, which then starts without finding and reading a thousand files. The exports stay as tsc wrote
// them, so a program that embeds the gateway uses its own Fastify.
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { build } from 'esbuild'

const FOLDER = 'dist/cli'
/** Fastify requires these only for what the command does not use: its default compilers, and `inject`. */
const NEVER_LOADED = ['@fastify/ajv-compiler', '@fastify/fast-json-stringify-compiler', 'light-my-request']

for (const name of readdirSync(FOLDER)) if (name.startsWith('bundle-')) rmSync(`${FOLDER}/${name}`)

// Nothing is minified, so a stack trace has the names of the source.
const { metafile } = await build({
  entryPoints: ['cli/main.ts'],
  outdir: FOLDER,
  chunkNames: 'bundle-[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  external: ['@nats-io/*', 'libsql', ...NEVER_LOADED],
  banner: {
    js: "import { createRequire as requireAt } from 'node:module'\nconst require = requireAt(import.meta.url)",
  },
  metafile: true,
  logLevel: 'warning',
})
chmodSync(`${FOLDER}/main.js`, 0o755)

const packages = Object.keys(metafile.inputs).flatMap(
  (path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
)
writeFileSync(`${FOLDER}/bundle-licenses.txt`, [...new Set(packages)].sort().map(noticeOf).join('\n\n'))

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'))
  const file = readdirSync(folder).find((one) => /^licen[cs]e/i.test(one))
  return `${name} ${version} (${license})\n\n${file ? readFileSync(`${folder}/${file}`, 'utf8').trim() : ''}\n`
}

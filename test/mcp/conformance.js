// Runs the official conformance suite against the gateway: node test/mcp/conformance.js
// The suite needs Node 22, so it is installed for the run and is none of the project's dependencies.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { ROOT, runProgram, serveArgs, tempFolder } from '../support/gateway.js'

const SUITE = '@modelcontextprotocol/conformance'
const VERSION = '0.1.16'
const SCENARIOS = 30

if (Number.parseInt(process.versions.node, 10) < 22) {
  console.error(`${SUITE} needs Node 22 or later, and this is ${process.version}`)
  process.exit(2)
}

const teardowns = []
const scope = { teardown: (step) => teardowns.unshift(step) }
try {
  const folder = tempFolder(scope)
  const install = ['install', '--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund', `${SUITE}@${VERSION}`]
  execFileSync('npm', install, { stdio: 'inherit' })
  const server = [process.execPath, join(ROOT, 'test/mcp/servers/conformance.js')]
  const gateway = await serveArgs(scope, ['--protocol', 'mcp', '--', ...server])
  const args = [join(folder, 'node_modules', SUITE, 'dist/index.js'), 'server', '--url', gateway.urlOf('/mcp')]
  const { code, stdout, stderr } = await runProgram(process.execPath, args, { cwd: folder, patience: 300_000 })
  // The suite ticks a scenario in which nothing was checked, too.
  const passed = stdout.match(/^✓ [\w-]+: [1-9]\d* passed, 0 failed/gm)?.length ?? 0
  const isClean = code === 0 && passed === SCENARIOS
  if (!isClean) console.log(stdout, stderr)
  console.log(`${passed} of ${SCENARIOS} conformance scenarios passed`)
  process.exitCode = isClean ? 0 : 1
} finally {
  for (const step of teardowns) await step()
}

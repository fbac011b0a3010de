// Reads what a built checkout offers its users. The same readers record a release and examine today's build.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { attachGateway, runProgram, spawnClean, tempFolder } from '../support/gateway.js'
import { untilReady } from '../support/nats.js'
import { eventually } from '../support/wait.js'

export const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'))

const mainOf = (checkout) => join(checkout, readJson(checkout, 'package.json').bin.linegate)

export function serveFrom(t, checkout, config) {
  const file = join(tempFolder(t), 'linegate.yaml')
  writeFileSync(file, JSON.stringify(config))
  return attachGateway(t, spawnClean(process.execPath, [mainOf(checkout), 'serve', '--port', '0', '--config', file]))
}

export const readConfigSchema = (checkout) =>
  readJson(checkout, readJson(checkout, 'package.json').exports['./linegate.schema.json'])

export async function readLoneGateway(t, checkout) {
  const gateway = await serveFrom(t, checkout, { processes: { main: { command: ['cat'] } } })
  return { openapi: (await gateway.get('/openapi.json')).json, metrics: await readMetrics(gateway) }
}

/** Some series are only for a process of the gateway's own, and some only for another's. */
export async function readClusterMetrics(t, checkout, nats) {
  const start = (node) =>
    serveFrom(t, checkout, {
      cluster: { servers: [nats.url], name: 'metrics', node },
      processes: { [node]: { command: ['cat'] } },
    })
  const gateways = await Promise.all(['near', 'far'].map(start))
  await untilReady(gateways[0])
  await eventually(async () => (await gateways[0].get('far')).status === 200)
  const metrics = Object.entries(await readMetrics(gateways[0]))
  return Object.fromEntries(metrics.filter(([name]) => name.startsWith('linegate_cluster_')))
}

/** Each metric's type, and its labels with their values. Node's own metrics are Node's to change. */
async function readMetrics(gateway) {
  const metrics = {}
  for (const family of (await gateway.get('/metrics')).text.split('# TYPE ')) {
    const [, name, type] = /^(linegate_\w+) (\w+)/.exec(family) ?? []
    if (!name) continue
    const labels = {}
    for (const [, label, value] of family.matchAll(/[{,](\w+)="([^"]*)"/g)) {
      labels[label] = [...new Set(labels[label]).add(value)]
    }
    metrics[name] = { type, labels }
  }
  return metrics
}

export async function helpOf(checkout, ...args) {
  const { code, stdout, stderr } = await runProgram(process.execPath, [mainOf(checkout), ...args, '--help'])
  if (code !== 0) throw new Error(`linegate ${args.join(' ')} --help failed: ${stderr}`)
  return stdout
}

export const commandsIn = (help) => Array.from(help.matchAll(/^ {2}([a-z]+) {2}/gm), ([, name]) => name)

/** Whether each flag takes a value, and the defaults and variables that its line gives in brackets. */
export function flagsIn(help) {
  const flags = {}
  for (const [, short, long, value, text] of help.matchAll(
    /^ {2}(?:(-\w), )?(--?[\w-]+)( [A-Z]\S*)?(.*(?:\n {6}.*)*)/gm,
  )) {
    const brackets = Array.from(text.matchAll(/\(([^)]*)\)/g), ([, inside]) => inside.split(/[,;]?\s+/))
    const defaults = brackets.flatMap((words) =>
      words.filter((word) => words.length === 1 || /\d|LINEGATE_/.test(word)),
    )
    for (const name of [short, long].filter(Boolean)) flags[name] = { takesValue: Boolean(value), defaults }
  }
  return flags
}

/** For each entry point, its values with their methods, and its declared types with their members. */
export async function readExports(checkout) {
  const { exports } = readJson(checkout, 'package.json')
  const entries = Object.entries(exports).filter(([, entry]) => entry.types)
  const { default: ts } = await import('typescript')
  const files = entries.map(([, entry]) => join(checkout, entry.types))
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, lib: ['lib.es5.d.ts'], types: [] })
  const checker = program.getTypeChecker()
  const membersOf = (symbol) =>
    checker
      .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol))
      .map(({ name }) => name)
      .filter((name) => !name.startsWith('#'))
  const found = { paths: Object.keys(exports) }
  for (const [index, [path, entry]] of entries.entries()) {
    const values = Object.entries(await import(pathToFileURL(join(checkout, entry.default))))
    const types = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(files[index])))
    found[path] = {
      values: Object.fromEntries(
        values.map(([name, value]) => [name, { kind: typeof value, methods: methodsOf(value) }]),
      ),
      types: Object.fromEntries(types.map((symbol) => [symbol.name, membersOf(symbol)])),
    }
  }
  return found
}

function methodsOf({ prototype }) {
  const names = []
  for (let level = prototype; level && level !== Object.prototype; level = Object.getPrototypeOf(level)) {
    names.push(...Object.getOwnPropertyNames(level))
  }
  return [...new Set(names)]
}

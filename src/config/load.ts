import { dirname } from 'node:path'
import { Document, isCollection, LineCounter, parseDocument } from 'yaml'
import { GatewayError } from '../core/errors.js'
import { checkConsistency } from './consistency.js'
import type { Field } from './fields.js'
import { readSettings } from './mcp-hosts/file.js'
import { Place, type Problem, type Reading } from './place.js'
import { withPoolDefaults } from './pool-consistency.js'
import { DEEPEST_NESTING, References } from './references.js'
import type { Config } from './schema.js'
import { readSource, slipsIn, syntaxProblems, tooDeepAt } from './source.js'

const TOO_DEEP = `lists and mappings nest deeper than the limit of ${DEEPEST_NESTING} levels`

export function loadConfigFile(file: string, env: NodeJS.ProcessEnv = process.env): Config {
  const lineCounter = new LineCounter()
  const text = readSource(file)
  const tooDeep = tooDeepAt(text)
  if (tooDeep) throw configError(file, [{ line: tooDeep, path: '', message: TOO_DEEP }])
  const document = parseDocument(text, { lineCounter, prettyErrors: false })
  if (document.errors.length > 0) throw configError(file, syntaxProblems(text, document.errors, lineCounter), text)
  // An editor that is in the middle of saving leaves an empty file, and a reload of that would stop everything.
  if (!isCollection(document.contents)) {
    const message = 'holds no configuration; begin with "processes:", then a name and its command'
    throw configError(file, [{ line: undefined, path: '', message }], text)
  }
  return readConfig(file, { text, document, lineCounter, env, baseDir: dirname(file) })
}

/** Reads a configuration that is already an object. `source` names it in messages. */
export function loadConfigObject(input: object, source: string, env: NodeJS.ProcessEnv | undefined): Config {
  if (nestsDeeper(input, DEEPEST_NESTING)) throw configError(source, [{ line: undefined, path: '', message: TOO_DEEP }])
  return readConfig(source, fromValue(input, env))
}

/** Reads one value that does not come from a file, such as a flag's. */
export function loadValue<T>(field: Field<T>, input: unknown, source: string): T {
  return read(source, fromValue(input, undefined), (place) => field.read(place))
}

type Origin = Pick<Reading, 'document' | 'lineCounter' | 'env' | 'baseDir' | 'text'>

function nestsDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false
  return levels === 0 || Object.values(value).some((inner) => nestsDeeper(inner, levels - 1))
}

function fromValue(input: unknown, env: NodeJS.ProcessEnv | undefined): Origin {
  const document = new Document(input, { aliasDuplicateObjects: false })
  return { document, lineCounter: undefined, env, baseDir: '.' }
}

function readConfig(source: string, origin: Origin): Config {
  return read(source, origin, (place) => {
    const { problems, warnings, lines, secretVariables, childSecrets } = place.reading
    const settings = readSettings(place)
    for (const [name, config] of settings.processes) settings.processes.set(name, withPoolDefaults(config, place))
    checkConsistency(settings, (path, message) => problems.push({ line: lines.get(path), path, message }))
    return { ...settings, secretVariables, childSecrets, warnings: describe(source, warnings) }
  })
}

function read<T>(source: string, origin: Origin, reader: (place: Place) => T): T {
  const reading: Reading = {
    ...origin,
    references: new References(origin.document),
    problems: [],
    warnings: [],
    sections: [],
    lines: new Map(),
    secretVariables: new Set(),
    childSecrets: new Set(),
  }
  const value = reader(new Place(reading, origin.document.contents, '', origin.lineCounter && 1))
  if (reading.problems.length === 0) return value
  // A warning about a value that is refused is likely to be the cause.
  const refused = new Set(reading.problems.map(({ path }) => path))
  throw configError(
    source,
    [...reading.problems, ...reading.warnings.filter(({ path }) => refused.has(path))],
    origin.text,
  )
}

function configError(source: string, problems: Problem[], text = ''): GatewayError {
  return new GatewayError('bad_config', describe(source, [...slipsIn(text), ...problems]).join('\n'))
}

function describe(source: string, problems: Problem[]): string[] {
  const lines = problems
    .toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0))
    .map(({ line, path, message }) => [line ? `${source}:${line}` : source, path, message].filter(Boolean).join(': '))
  return [...new Set(lines)]
}

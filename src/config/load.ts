import { readFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { Document, isCollection, LineCounter, parseDocument, type YAMLError } from 'yaml'
import { errnoOf, GatewayError, messageOf } from '../errors.js'
import { decodeText } from '../lines/codec.js'
import { checkConsistency } from './consistency.js'
import type { Field } from './fields.js'
import { Place, type Problem, type Reading } from './place.js'
import { type Config, configSchema } from './schema.js'

export function loadConfigFile(file: string, env: NodeJS.ProcessEnv = process.env): Config {
  const lineCounter = new LineCounter()
  const document = parseDocument(readText(file), { lineCounter, prettyErrors: false })
  if (document.errors.length > 0) {
    const problems = document.errors.map((error) => syntaxProblem(error, lineCounter))
    throw configError(file, problems)
  }
  // An editor that is in the middle of saving leaves an empty file, and a reload of that would stop everything.
  if (!isCollection(document.contents)) {
    const message = 'holds no configuration; begin with "processes:", then a name and its command'
    throw configError(file, [{ line: undefined, path: '', message }])
  }
  return readConfig(file, { document, lineCounter, env, baseDir: dirname(resolve(file)) })
}

/** Reads a configuration that is already an object. `source` names it in messages. */
export function loadConfigObject(input: object, source: string, env: NodeJS.ProcessEnv | undefined): Config {
  return readConfig(source, fromValue(input, env))
}

/** Reads one value that does not come from a file, such as a flag's. */
export function loadValue<T>(field: Field<T>, input: unknown, source: string): T {
  return read(source, fromValue(input, undefined), (place) => field.read(place))
}

type Origin = Pick<Reading, 'document' | 'lineCounter' | 'env' | 'baseDir'>

function fromValue(input: unknown, env: NodeJS.ProcessEnv | undefined): Origin {
  const document = new Document(input, { aliasDuplicateObjects: false })
  return { document, lineCounter: undefined, env, baseDir: process.cwd() }
}

function readConfig(source: string, origin: Origin): Config {
  return read(source, origin, (place) => {
    const { problems, lines, secretVariables } = place.reading
    const settings = configSchema.read(place)
    checkConsistency(settings, (path, message) => problems.push({ line: lines.get(path), path, message }))
    return { ...settings, secretVariables }
  })
}

function read<T>(source: string, origin: Origin, reader: (place: Place) => T): T {
  const reading: Reading = { ...origin, problems: [], lines: new Map(), secretVariables: new Set() }
  const value = reader(new Place(reading, origin.document.contents, '', origin.lineCounter && 1))
  if (reading.problems.length > 0) throw configError(source, reading.problems)
  return value
}

function readText(file: string): string {
  let bytes: Buffer
  try {
    bytes = readFileSync(file)
  } catch (error) {
    const cause = errnoOf(error) === 'ENOENT' ? 'no such file' : messageOf(error)
    throw new GatewayError('bad_config', `${file}: cannot read the configuration: ${cause}; check the path`)
  }
  const text = decodeText(bytes, 'utf-8')
  if (text === undefined || text.includes('\0')) {
    throw new GatewayError('bad_config', `${file}: not UTF-8 text, nor UTF-16 with a byte-order mark; save it as UTF-8`)
  }
  return text.replace(/\r\n?/g, '\n')
}

function syntaxProblem(error: YAMLError, lineCounter: LineCounter): Problem {
  // The parser's messages may quote the source, and that could be a token.
  const cause = error.code === 'MULTIPLE_DOCS' ? 'more than one document' : error.message.replace(/: .*/s, '')
  return { line: lineCounter.linePos(error.pos[0]).line, path: '', message: `not valid YAML or JSON: ${cause}` }
}

function configError(source: string, problems: Problem[]): GatewayError {
  const lines = problems
    .toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0))
    .map(({ line, path, message }) => [line ? `${source}:${line}` : source, path, message].filter(Boolean).join(': '))
  return new GatewayError('bad_config', [...new Set(lines)].join('\n'))
}

import { homedir } from 'node:os'
import { basename, dirname, sep } from 'node:path'
import { absolutePath } from '../../os/working-directory.js'
import { type Place, type Reading, SECRET_NAME } from '../place.js'
import { expandVariables } from '../variables.js'

/** A file in one of these belongs to the folder above. */
const SETTINGS_FOLDER = /^\.(vscode|cursor|roo|gemini)$/
const HOST_FORM = /(?<!\$)\$\{(?:(env|input|config|command|workspaceFolder):(?![-+?])([^{}]*)|\/)\}/g
const MOST_VALUES = 100_000

/** `${…}` as MCP hosts write it, on top of the forms that any configuration has. */
export class HostVariables {
  readonly workspace: string
  private readonly env: NodeJS.ProcessEnv
  /** Aliases could otherwise multiply a small file without end. */
  private values = 0

  /** `inputs` is VS Code's list of what it asks its user for. */
  constructor(
    private readonly reading: Reading,
    inputs: Place | undefined,
  ) {
    const folder = absolutePath(reading.baseDir)
    this.workspace = SETTINGS_FOLDER.test(basename(folder)) ? dirname(folder) : folder
    const defaults = (inputs?.items() ?? []).flatMap((input) => {
      const [id, value] = ['id', 'default'].map((key) => input.entries()?.get(key)?.written())
      return id === undefined || value === undefined ? [] : [[inputVariable(id), value]]
    })
    this.env = {
      ...Object.fromEntries(defaults),
      ...reading.env,
      workspaceFolder: this.workspace,
      workspaceFolderBasename: basename(this.workspace),
      userHome: reading.env?.HOME || homedir(),
      pathSeparator: sep,
    }
  }

  /** Lists and mappings as they are, with each scalar as expanded text. */
  valueAt(place: Place, depth = 0): unknown {
    if (place.isNull) return null
    if (++this.values > MOST_VALUES || depth > 3) return void place.fail('this holds more than any setting can')
    const [items, entries] = [place.items(), place.entries()]
    if (items) return items.map((item) => this.valueAt(item, depth + 1))
    if (!entries) return this.textAt(place)
    // To a host, a variable that is null is not set.
    const given = [...entries].filter(([, inner]) => !inner.isNull)
    return Object.fromEntries(given.map(([key, inner]) => [key, this.valueAt(inner, depth + 1)]))
  }

  /** A variable that only the server's `env` has stays as written, for the programs that expand their own arguments. */
  textAt(place: Place, serversOwn: string[] = []): string {
    const written = place.written() ?? ''
    if (!this.reading.env || !written.includes('${')) return written
    const text = written.replace(HOST_FORM, (_, kind: string | undefined, name: string) => {
      if (kind === undefined) return '${pathSeparator}'
      if (kind === 'env') return `\${${name}}`
      if (kind === 'input')
        return `\${${inputVariable(name)}?the gateway cannot ask for an input, so set that variable}`
      place.fail(`only the editor knows \${${kind}:…}; write the value, or \${env:NAME}`)
      return ''
    })
    const env = { ...Object.fromEntries(serversOwn.map((name) => [name, `\${${name}}`])), ...this.env }
    const named = (name: string): void => {
      const value = this.reading.env?.[name]
      const isSecret = SECRET_NAME.test(name) || name.startsWith('INPUT_')
      if (value && isSecret && !value.startsWith('/')) this.reading.childSecrets.add(value)
    }
    return expandVariables(text, { env, isSecret: true, named, fail: (message) => place.fail(message) })
  }
}

function inputVariable(id: string): string {
  return `INPUT_${id.toUpperCase().replace(/\W/g, '_')}`
}

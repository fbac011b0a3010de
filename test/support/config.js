import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { loadConfigFile } from '../../dist/src/config/load.js'
import { tempFolder } from './gateway.js'

/** Loads texts as a configuration file. Messages come without the file's path. */
export function configFile(t, name = 'linegate.yaml') {
  const folder = tempFolder(t)
  const file = join(folder, name)
  const load = (content, env = {}) => {
    writeFileSync(file, content)
    return loadConfigFile(file, env)
  }
  const problems = (content, env) => {
    try {
      load(content, env)
      return []
    } catch ({ message }) {
      return message.replaceAll(file, '').split('\n')
    }
  }
  const warnings = (content, env) => load(content, env).warnings.map((warning) => warning.replace(file, ''))
  return { folder, load, problems, warnings }
}

/** A file with the process `calc`, whose `settings` begin on line 4. */
export const one = (settings) => `processes:\n  calc:\n    command: [bc]\n    ${settings}\n`

import { spawnSync } from 'node:child_process'
import { findProgram } from './command.js'

let stdbufVariables: Record<string, string> | undefined

/** Variables that ask a child's runtime to print each line at once, to go on top of `env`. */
export function lineBufferingVariables(env: Record<string, string>): Record<string, string> {
  stdbufVariables ??= learnFromStdbuf()
  const variables: Record<string, string> = { PYTHONUNBUFFERED: '1' }
  for (const [name, value] of Object.entries(stdbufVariables)) {
    const isLibraryList = /PRELOAD|INSERT_LIBRARIES/.test(name)
    variables[name] = isLibraryList && env[name] ? `${env[name]}:${value}` : value
  }
  // AddressSanitizer otherwise refuses to start behind a preloaded library.
  if (variables.LD_PRELOAD)
    variables.ASAN_OPTIONS = ['verify_asan_link_order=0', env.ASAN_OPTIONS ?? []].flat().join(':')
  return variables
}

/** As a wrapper, stdbuf would cost an exec for each child and turn a missing command into exit code 127. */
function learnFromStdbuf(): Record<string, string> {
  const [stdbuf, env] = ['stdbuf', 'env'].map((program) => findProgram(program, '/', process.env.PATH))
  if (!stdbuf || !env) return {}
  const { stdout } = spawnSync(stdbuf, ['-oL', env], { env: {}, encoding: 'utf8', timeout: 2000 })
  const settings = (stdout ?? '').matchAll(/^(_STDBUF_\w+|LD_PRELOAD|DYLD_\w+)=(.*)$/gm)
  return Object.fromEntries([...settings].map(([, name, value]) => [name, value]))
}

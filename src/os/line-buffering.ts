import { spawnSync } from 'node:child_process'
import { causeOfEnd } from '../core/run-end.js'
import type { RunEnd } from '../core/wire.js'
import { findProgram } from './command.js'

const LIBRARY = 'libstdbuf'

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
  const variables = Object.fromEntries([...settings].map(([, name, value]) => [name, value]))
  return variables.LD_PRELOAD ? { ...variables, LD_PRELOAD: forGlibcOnly(variables.LD_PRELOAD) } : variables
}

/**
 * A program linked against musl dies of loading a library built for glibc, wherever in a script or pipeline it stands.
 * Only glibc's loader expands $LIB, and musl's passes over a file that it cannot find, so this detour hides it.
 */
function forGlibcOnly(library: string): string {
  const cat = findProgram('cat', '/', process.env.PATH)
  if (!cat) return library
  const detour = `/$LIB/../../..${library}`
  const { stdout } = spawnSync(cat, ['/proc/self/maps'], { env: { LD_PRELOAD: detour }, timeout: 2000 })
  return stdout?.includes(LIBRARY) ? detour : library
}

/** A loader that fails on the preloaded library names it on stderr. */
export function namesPreload(stderr: Buffer): boolean {
  return stdbufVariables !== undefined && stderr.includes(LIBRARY)
}

export function blamePreload(end: RunEnd): RunEnd {
  if (end.code === 0 || end.error) return end
  return {
    ...end,
    error: `${causeOfEnd(end)}, perhaps because ${LIBRARY} is preloaded; try stdout: { buffering: off }`,
  }
}

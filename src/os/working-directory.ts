import { statSync } from 'node:fs'
import { isAbsolute, join, resolve } from 'node:path'
import { errnoOf, GatewayError } from '../core/errors.js'

/** Settled once for each folder: after a deploy has moved the link, $PWD no longer leads to where we are. */
const logicalNames = new Map<string, string>()

/**
 * Like `resolve`, but the working directory goes by its name in $PWD, so that a symlink in it is followed anew at
 * each use. A path that leaves the folder by `..` starts from the real one, as it does for any program.
 */
export function absolutePath(...parts: string[]): string {
  if (parts.some((part) => isAbsolute(part))) return resolve(...parts)
  const relative = join(...parts)
  const real = realWorkingDirectory()
  if (!logicalNames.has(real)) logicalNames.set(real, logicalName(real))
  return resolve(/^\.\.(\/|$)/.test(relative) ? real : (logicalNames.get(real) as string), relative)
}

export function realWorkingDirectory(): string {
  try {
    return process.cwd()
  } catch (error) {
    if (errnoOf(error) !== 'ENOENT') throw error
    throw new GatewayError('bad_config', 'the working directory has been deleted; cd to a folder that exists')
  }
}

/** $PWD is inherited, and is stale if whoever started us changed directory without a shell. */
function logicalName(real: string): string {
  const { PWD } = process.env
  if (!PWD || !isAbsolute(PWD)) return real
  try {
    const [named, actual] = [statSync(resolve(PWD), { bigint: true }), statSync(real, { bigint: true })]
    return named.dev === actual.dev && named.ino === actual.ino ? resolve(PWD) : real
  } catch {
    return real
  }
}

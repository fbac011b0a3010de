import { type ParseArgsConfig, parseArgs } from 'node:util'
import { messageOf } from '../src/core/errors.js'
import { nearest } from '../src/util/nearest.js'

/** The command line is wrong. The exit code is 2. */
export class UsageError extends Error {}

export type Options = NonNullable<ParseArgsConfig['options']>
export type Parsed<O extends Options> = ReturnType<typeof parseArgs<{ options: O; allowPositionals: true }>>

/** `parseArgs`, with its complaints turned into usage errors that suggest the nearest flag. */
export function parseFlags<const O extends Options>(args: string[], options: O): Parsed<O> {
  try {
    return parseArgs({ args, options, allowPositionals: true })
  } catch (error) {
    const unknown = /^Unknown option '(-[^']*)'/.exec(messageOf(error))?.[1]
    if (!unknown) throw new UsageError(messageOf(error))
    const near = nearest(unknown, Object.keys(options))
    throw new UsageError(`unknown option ${unknown}${near ? `; the nearest is --${near}` : ''}`)
  }
}

import { readFileSync } from 'node:fs'
import { createSecureContext } from 'node:tls'
import type { Config } from '../src/config/schema.js'
import { GatewayError, messageOf } from '../src/core/errors.js'

/** Throws unless the two files are a certificate and its key. */
export function readTls(files: NonNullable<Config['server']['tls']>): { cert: Buffer; key: Buffer } {
  try {
    const pair = { cert: readFileSync(files.cert), key: readFileSync(files.key) }
    if (pair.cert.length === 0 || pair.key.length === 0) throw new Error('a file is empty')
    createSecureContext(pair)
    return pair
  } catch (error) {
    throw new GatewayError('bad_config', `server.tls: ${messageOf(error)}; give a PEM certificate and its key`)
  }
}

import { createHash, timingSafeEqual } from 'node:crypto'
import { BlockList, isIP } from 'node:net'
import { type Config, SCOPES, type Scope, type TokenConfig } from '../config/schema.js'
import { GatewayError, quote } from '../core/errors.js'

/** What one token allows. */
export class Grant {
  /** The last configuration that it survived. Every frame asks, so the answer has to be cheap. */
  private validUnder: Config | undefined

  /** Stands for the token where it must not go itself, and is the same on every gateway. */
  readonly caller: string

  constructor(private readonly entry: TokenConfig | undefined) {
    this.caller = entry ? digestOf(`caller ${entry.token}`).toString('base64url', 0, 18) : 'anyone'
  }

  get isRestricted(): boolean {
    return Boolean(this.entry?.processes)
  }

  /** A reader that cannot write must not be able to hold the child up either. */
  get mayBlock(): boolean {
    const slow = this.entry?.slow
    return slow ? slow === 'block' : this.has('write')
  }

  has(scope: Scope): boolean {
    return (this.entry?.scopes ?? SCOPES).includes(scope)
  }

  mayReach(process: string): boolean {
    return this.entry?.processes?.includes(process) ?? true
  }

  /** Whether a new configuration still gives all that this did. */
  survives(config: Config): boolean {
    if (config !== this.validUnder && !this.isCoveredBy(config.auth.tokens)) return false
    this.validUnder = config
    return true
  }

  requireScope(scope: Scope): void {
    if (this.has(scope)) return
    throw new GatewayError('forbidden', `This token lacks the ${scope} scope. Use one that has it.`)
  }

  requireReach(process: string): void {
    if (this.mayReach(process)) return
    throw new GatewayError('forbidden', `This token does not reach ${quote(process)}. Use one whose processes list it.`)
  }

  private isCoveredBy(tokens: TokenConfig[]): boolean {
    const { entry } = this
    if (!entry) return tokens.length === 0
    const successor = tokens.find(({ token }) => token === entry.token)
    if (!successor) return false
    const now = new Grant(successor)
    const reaches = entry.processes?.every((name) => now.mayReach(name)) ?? !now.isRestricted
    return reaches && entry.scopes.every((scope) => now.has(scope)) && (now.mayBlock || !this.mayBlock)
  }
}

/** For a gateway without tokens. */
export const OPEN_GRANT: Grant = new Grant(undefined)

export class Tokens {
  private readonly known: { digest: Buffer; grant: Grant }[]

  constructor(entries: TokenConfig[]) {
    this.known = entries.map((entry) => ({ digest: digestOf(entry.token), grant: new Grant(entry) }))
  }

  get required(): boolean {
    return this.known.length > 0
  }

  /** Digests have one length, and every one is compared, so the time taken says nothing of any token. */
  grantFor(presented: string): Grant | undefined {
    const digest = digestOf(presented)
    let found: Grant | undefined
    for (const entry of this.known) if (timingSafeEqual(entry.digest, digest)) found = entry.grant
    return found
  }
}

function digestOf(token: string): Buffer {
  return createHash('sha256').update(token).digest()
}

const LOOPBACK = new BlockList()
LOOPBACK.addSubnet('127.0.0.0', 8)
LOOPBACK.addAddress('::1', 'ipv6')

/** Takes a name or an address, with or without brackets. */
export function isLoopback(host: string): boolean {
  const bare = host.replace(/^\[(.*)\]$/, '$1').toLowerCase()
  const family = isIP(bare)
  return family === 0 ? /^(.+\.)?localhost\.?$/.test(bare) : LOOPBACK.check(bare, family === 6 ? 'ipv6' : 'ipv4')
}

import { NAME } from '../config/process-schema.js'
import { quote } from '../core/errors.js'
import type { AddressEntry } from '../core/wire.js'
import { GATEWAY, type Peer } from './peer.js'
import type { RemoteRouter } from './remote.js'

const MOST_REGISTERED = 1024

export interface Refusal {
  reason: 'malformed' | 'reserved_address' | 'address_taken' | 'too_many_addresses' | 'not_owner' | 'forbidden'
  text: string
}

export function taken(address: string): Refusal {
  return {
    reason: 'address_taken',
    text: `the address "${address}" is taken; choose another, or wait until it is free`,
  }
}

/** Who owns which address. Each has one owner. */
export class AddressBook {
  private readonly owners = new Map<string, Peer>()
  /** Each peer's addresses that last only until its run or its socket ends. */
  private readonly registered = new Map<Peer, Set<string>>()

  constructor(
    private readonly onChange: (address: string) => void,
    private readonly remote: () => RemoteRouter | undefined,
  ) {}

  ownerOf(address: string): Peer | undefined {
    return this.owners.get(address)
  }

  get peers(): Iterable<Peer> {
    return this.registered.keys()
  }

  list(): AddressEntry[] {
    const here = [...this.owners].map(([address, { process }]) => ({ address, owner: process }))
    return [...here, ...(this.remote()?.addresses() ?? []).filter(({ address }) => !this.owners.has(address))]
  }

  /** Gives a peer addresses for as long as it stays. The configuration outranks a registration. */
  join(peer: Peer, addresses: string[]): void {
    this.registered.set(peer, new Set())
    for (const address of addresses) {
      const previous = this.owners.get(address)
      if (previous) this.registered.get(previous)?.delete(address)
      this.set(address, peer)
    }
  }

  leave(peer: Peer): void {
    this.registered.delete(peer)
    for (const [address, owner] of this.owners) if (owner === peer) this.set(address, undefined)
  }

  /** Why a newcomer could not have this address. */
  refusalOf(address: string): Refusal | undefined {
    if (address === GATEWAY || address === '*') {
      return { reason: 'reserved_address', text: `the address "${address}" is reserved; choose another` }
    }
    if (!NAME.pattern.test(address)) {
      return { reason: 'malformed', text: `${quote(address)} is not an address, which is ${NAME.rule}` }
    }
    return this.owners.has(address) || this.remote()?.isTaken(address) ? taken(address) : undefined
  }

  register(peer: Peer, address: string): Refusal | undefined {
    const own = this.registered.get(peer)
    if (!own || this.owners.get(address) === peer) return undefined
    const refusal = this.refusalOf(address)
    if (refusal) return refusal
    if (own.size >= MOST_REGISTERED) {
      return {
        reason: 'too_many_addresses',
        text: `one owner may register ${MOST_REGISTERED} addresses; unregister some`,
      }
    }
    own.add(address)
    this.set(address, peer)
    return undefined
  }

  unregister(peer: Peer, address: string): Refusal | undefined {
    if (!this.registered.get(peer)?.delete(address)) {
      return { reason: 'not_owner', text: `${quote(address)} is not an address that ${peer.address} has registered` }
    }
    this.set(address, undefined)
    return undefined
  }

  /** Another gateway has the better claim to an address. */
  evict(address: string): void {
    const owner = this.owners.get(address)
    if (!owner) return
    this.registered.get(owner)?.delete(address)
    this.set(address, undefined)
    if (owner.address === address) owner.evicted?.()
  }

  unregisterAll(peer: Peer): void {
    for (const address of this.registered.get(peer) ?? []) this.unregister(peer, address)
  }

  private set(address: string, owner: Peer | undefined): void {
    if (owner) this.owners.set(address, owner)
    else this.owners.delete(address)
    this.onChange(address)
  }
}

import type { ProcessStatus } from '../../core/wire.js'

/** A status as gateways exchange it. The first release refuses a value that it does not know, but not a field. */
export interface PeerStatus extends Omit<ProcessStatus, 'protocol' | 'framing'> {
  protocol: Exclude<ProcessStatus['protocol'], 'mcp'>
  framing: Exclude<ProcessStatus['framing'], 'content-length'>
  /** The true values, where those above stand in for them. */
  actual?: Partial<ProcessStatus>
}

const UNKNOWN_TO_OLDER_GATEWAYS = {
  requests: { waiting: 0, open: 0 },
  requestTimeouts: 0,
  unsolicitedLines: 0,
  pace: false,
  ack: false,
  durable: false,
  unanswered: 0,
  redelivered: 0,
  deadLetters: 0,
  deadLettersEvicted: 0,
}

export function statusForPeers(status: ProcessStatus): PeerStatus {
  const { protocol, framing } = status
  const known = {
    protocol: protocol === 'mcp' ? 'jsonrpc' : protocol,
    // With bytes, such a gateway passes each frame on whole.
    framing: framing === 'content-length' ? 'bytes' : framing,
  } as const
  const isKnown = known.protocol === protocol && known.framing === framing
  return { ...status, ...known, ...(!isKnown && { actual: { protocol, framing } }) }
}

export function statusFromPeer({ actual, ...status }: PeerStatus): ProcessStatus {
  return { ...UNKNOWN_TO_OLDER_GATEWAYS, ...status, ...actual }
}

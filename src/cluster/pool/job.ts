import { headers, type MsgHdrs } from '@nats-io/transport-node'

/** What a message in the work queue carries besides its line. */
export interface Job {
  /** Who waits to hear its outcome: a gateway, a wait there, and the message's place among those sent together. */
  caller?: [gateway: string, wait: number, index: number]
  request?: { timeout: number; lines: number; until?: string | undefined }
  /** For a request with an idempotency key: the key's hash, and the id under which its reply is kept. */
  key?: [hash: string, id: string]
}

const HEADER = 'Linegate-Job'

export function headersOf(job: Job): MsgHdrs | undefined {
  if (!job.caller && !job.request) return undefined
  const all = headers()
  all.set(HEADER, JSON.stringify(job))
  return all
}

/** Throws at a header that is not JSON. */
export function jobOf(all: MsgHdrs | undefined): Job {
  return JSON.parse(all?.get(HEADER) || '{}')
}

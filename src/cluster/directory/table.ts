import { EventEmitter } from 'node:events'
import type { KV } from '@nats-io/kv'
import { headers } from '@nats-io/transport-node'
import { publishAfter } from '../nats/compare-and-set.js'
import type { Connection } from '../nats/connection.js'
import { ANSWER_MS } from '../nats/dial.js'
import { type BucketEntry, openBucket, watchBucket } from './bucket.js'
import { type Kind, keyOf, parseKey, parseRecord, type Records } from './records.js'

export interface Row<K extends Kind> {
  revision: number
  /** When it was written, by the server's clock. */
  time: number
  /** Undefined once it is deleted, or if it cannot be read. */
  record: Records[K] | undefined
  /** Why it cannot be read. */
  fault?: unknown
  /** Which watch it was last seen under. */
  watch: number
}

/** The cluster's key-value bucket, with a copy in memory that a watch keeps current. */
export class Table extends EventEmitter<{ changed: [Kind, name: string] }> {
  readonly rows: { [K in Kind]: Map<string, Row<K>> } = {
    lease: new Map(),
    process: new Map(),
    address: new Map(),
    pool: new Map(),
  }
  private bucket: KV | undefined
  private stopWatch: (() => void) | undefined
  private watches = 0
  private seenRevision = 0
  private onSeen: (() => void) | undefined

  constructor(private readonly connection: Connection) {
    super()
  }

  /** Creates the bucket if need be, and watches it afresh: a watch may die with a server, and says nothing. */
  async open(): Promise<void> {
    const { connection } = this
    this.close()
    const watch = this.watches
    this.bucket = await openBucket(connection)
    this.seenRevision = 0
    const stop = await watchBucket(connection, (entry) => {
      if (watch !== this.watches) return
      this.take(entry)
      this.seenRevision = entry.revision
      this.onSeen?.()
    })
    if (watch === this.watches) this.stopWatch = stop
    else stop()
  }

  close(): void {
    this.watches++
    this.stopWatch?.()
    this.stopWatch = undefined
  }

  /** Settles once the copy has everything up to `revision`. One caller at a time. */
  reached(revision: number): Promise<void> {
    return new Promise((resolve) => {
      this.onSeen = () => {
        if (this.seenRevision >= revision) resolve()
      }
      this.onSeen()
    })
  }

  /** Once a new watch has caught up, what it has not shown is no longer in the bucket. */
  dropUnseen(): void {
    for (const kind of Object.keys(this.rows) as Kind[]) {
      for (const [name, row] of this.rows[kind]) if (row.watch !== this.watches) this.forget(kind, name)
    }
  }

  /** Reads from the bucket, and not from the copy. */
  async fetch<K extends Kind>(kind: K, name: string): Promise<Row<K> | undefined> {
    const entry = await this.use((bucket) => bucket.get(keyOf(kind, name)))
    if (entry) this.take(entry)
    return entry ? this.rows[kind].get(name) : undefined
  }

  /** With `over`, only if that is the key's revision, or 0 and it has none. Undefined if another write came first. */
  async write<K extends Kind>(kind: K, name: string, record: Records[K], over?: number): Promise<number | undefined> {
    const [key, json] = [keyOf(kind, name), JSON.stringify(record)]
    const revision = await this.use((bucket) =>
      over === undefined
        ? bucket.put(key, json, { timeout: ANSWER_MS })
        : publishAfter(this.connection, this.subjectOf(kind, name), over, json),
    )
    // A lease is only taken from the watch, which gives the server's time.
    if (revision && kind !== 'lease') this.set(kind, name, { revision, time: 0, record, watch: this.watches })
    return revision
  }

  async delete(kind: Kind, name: string, over: number): Promise<void> {
    const marker = headers()
    marker.set('KV-Operation', 'DEL')
    await this.use(() => publishAfter(this.connection, this.subjectOf(kind, name), over, '', marker))
  }

  /** Removes the marker that a deletion leaves, and nothing newer. */
  async purge(kind: Kind, name: string, revision: number): Promise<void> {
    const { bucket } = this.connection.names
    const filter = this.subjectOf(kind, name)
    await this.connection.use(({ manager }) => manager.streams.purge(`KV_${bucket}`, { filter, seq: revision + 1 }))
  }

  forget(kind: Kind, name: string): void {
    this.rows[kind].delete(name)
    this.emit('changed', kind, name)
  }

  private subjectOf(kind: Kind, name: string): string {
    return `$KV.${this.connection.names.bucket}.${keyOf(kind, name)}`
  }

  private use<T>(work: (bucket: KV) => Promise<T>): Promise<T> {
    return this.connection.use(async () => {
      if (!this.bucket) throw new Error('the directory is not open yet')
      return work(this.bucket)
    })
  }

  private take(entry: BucketEntry): void {
    const [kind, name] = parseKey(entry.key) ?? []
    if (!kind || !name) return
    const row: Row<Kind> = { revision: entry.revision, time: +entry.created, record: undefined, watch: this.watches }
    try {
      if (entry.operation === 'PUT') row.record = parseRecord(kind, entry.string())
    } catch (error) {
      row.fault = error
      this.connection.fault(`cannot read ${entry.key} in the directory`, error)
    }
    this.set(kind, name, row)
  }

  private set<K extends Kind>(kind: K, name: string, row: Row<K>): void {
    const known = this.rows[kind].get(name)
    // Revisions start over if NATS has lost its store, so they are only compared within one watch.
    if (known?.watch === row.watch && known.revision >= row.revision) return
    this.rows[kind].set(name, row)
    this.emit('changed', kind, name)
  }
}

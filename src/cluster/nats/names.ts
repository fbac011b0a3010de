/** The version of all that is stored in JetStream, and of what gateways say to each other. */
export const FORMAT = 1

export const POOL_STREAMS = ['work', 'dead', 'log', 'keys', 'replies'] as const
export type PoolStream = (typeof POOL_STREAMS)[number]

/** A dot is not allowed in a stream's name, and would split a subject. */
export function escapeName(name: string): string {
  return name.replaceAll('_', '__').replaceAll('.', '_d')
}

export function unescapeName(escaped: string): string {
  return escaped.replace(/_([_d])/g, (_, kind) => (kind === 'd' ? '.' : '_'))
}

/** Everything that one cluster has in NATS. */
export class Names {
  readonly bucket: string
  private readonly prefix: string

  constructor(cluster: string) {
    this.bucket = `linegate_${escapeName(cluster)}`
    this.prefix = `linegate.${escapeName(cluster)}`
  }

  outputStream(process: string): string {
    return `${this.bucket}_out_${escapeName(process)}`
  }

  output(process: string, epoch: string): string {
    return `${this.prefix}.out.${escapeName(process)}.${epoch}`
  }

  poolStream(kind: PoolStream, pool: string): string {
    return `${this.bucket}_${kind}_${escapeName(pool)}`
  }

  poolSubject(kind: PoolStream, pool: string, last: string): string {
    return `${this.prefix}.${kind}.${escapeName(pool)}.${last}`
  }

  link(to: string, from: string): string {
    return `${this.prefix}.link.${to}.${from}`
  }

  ping(gateway: string): string {
    return `${this.prefix}.ping.${gateway}`
  }
}

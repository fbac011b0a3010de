import { Histogram, type Registry } from 'prom-client'
import { BUCKET_SECONDS, type Timings } from '../../src/core/ledger.js'

export type Labels = Record<string, string>

/** prom-client's histogram takes one observation at a time. This one takes counts that are already in buckets. */
export class CountedHistogram extends Histogram {
  private readonly values: { metricName: string; labels: Labels; value: number }[] = []

  constructor(
    private readonly fullName: string,
    private readonly description: string,
    registers: Registry[],
  ) {
    super({ name: fullName, help: description, registers })
  }

  load(labels: Labels, { buckets, sum }: Timings): void {
    let count = 0
    for (const [index, inBucket] of buckets.entries()) {
      count += inBucket
      const le = String(BUCKET_SECONDS[index] ?? '+Inf')
      this.values.push({ metricName: `${this.fullName}_bucket`, labels: { ...labels, le }, value: count })
    }
    this.values.push({ metricName: `${this.fullName}_sum`, labels, value: sum })
    this.values.push({ metricName: `${this.fullName}_count`, labels, value: count })
  }

  /** What the registry calls for the text format. */
  getForPromString(): object {
    return { name: this.fullName, help: this.description, type: 'histogram', values: this.values }
  }
}

import type { Run } from '../../child/run.js'
import type { FlushReason } from '../../core/wire.js'

const EDGE_BYTES = 96
const VERSION = '(?:"jsonrpc": ?"2\\.0", ?)?'
const ID_FIRST = new RegExp(`^\\{${VERSION}"id": ?"?(\\d+)"?, ?${VERSION}"(?:result|error)"`)
const OUTCOME_FIRST = new RegExp(`^\\{${VERSION}"(?:result|error)"`)
const ID_LAST = /"id": ?"?(\d+)"?(?:, ?"jsonrpc": ?"2\.0")?\}\s*$/

/** A line over `maxLine` comes in pieces that are no JSON. If it is a response, its id is at one end or the other. */
export class LongLines {
  private readonly edges = new WeakMap<Run, { head: string; tail: string }>()

  isPiece(run: Run, reason: FlushReason): boolean {
    return reason === 'capacity' || this.edges.has(run)
  }

  /** Takes each piece, and gives the id of the call that the line answers, once that shows. */
  answeredBy(run: Run, piece: Buffer, reason: FlushReason): number | undefined {
    const before = this.edges.get(run)
    const head = before?.head ?? piece.toString('latin1', 0, EDGE_BYTES)
    const tail = ((before?.tail ?? '') + piece.subarray(-EDGE_BYTES).toString('latin1')).slice(-EDGE_BYTES)
    const isLast = reason !== 'capacity'
    if (isLast) this.edges.delete(run)
    else this.edges.set(run, { head, tail })
    const id = (isLast && OUTCOME_FIRST.test(head) ? ID_LAST.exec(tail) : ID_FIRST.exec(head))?.[1]
    return id === undefined ? undefined : Number(id)
  }
}

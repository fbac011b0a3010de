import { once } from 'node:events'
import { describeGap } from '../../client/format.js'
import type { LineEvent, LogEvent, StreamEvent } from '../../client/index.js'
import { jsonLine, notify, sanitize, sanitizeBehindLabel } from './terminal.js'

/** Prints a log as the child wrote it: each line to the stream it came from, and one write for a burst of them. */
export class EventPrinter {
  readonly #json: boolean
  #target: NodeJS.WriteStream = process.stdout
  #held = ''

  constructor({ json = false }: { json?: boolean | undefined }) {
    this.#json = json
  }

  /** True while a reader is behind; the caller should then take no more events until `drained`. */
  get congested(): boolean {
    return process.stdout.writableNeedDrain || process.stderr.writableNeedDrain
  }

  async drained(): Promise<void> {
    for (const stream of [process.stdout, process.stderr]) {
      if (stream.writableNeedDrain) await once(stream, 'drain')
    }
  }

  print(event: StreamEvent): void {
    if (event.type === 'hello') return
    if (this.#json) this.#hold(process.stdout, jsonLine(event))
    else if (event.type === 'line') this.#printLine(event)
    else if (event.type === 'gap') this.notify(describeGap(event))
  }

  /** For one of several logs: all on stdout, and each line or piece of one on a line of its own behind `label`. */
  printNamed(name: string, label: string, event: LogEvent): void {
    const { stdout } = process
    if (this.#json) this.#hold(stdout, jsonLine({ process: name, ...event }))
    else if (event.type === 'gap') this.notify(`${name}: ${describeGap(event)}`)
    else if (event.type === 'line') {
      for (const line of linesOf(event)) {
        if (stdout.isTTY) this.#hold(stdout, `${label}${sanitizeBehindLabel(String(line))}\n`)
        else if (typeof line === 'string') this.#hold(stdout, `${label}${line}\n`)
        else this.#write(stdout, [Buffer.from(label), line, Buffer.from('\n')])
      }
    }
  }

  notify(message: string): void {
    this.flush()
    notify(message)
  }

  flush(): void {
    if (this.#held) this.#target.write(this.#held)
    this.#held = ''
  }

  #printLine({ stream, text, base64, partial, replica, node }: LineEvent): void {
    const target = process[stream]
    const ending = partial || text === undefined ? '' : '\n'
    const bytes = base64 === undefined ? undefined : Buffer.from(base64, 'base64')
    if (target.isTTY && replica !== undefined)
      this.#hold(target, `[${sanitize(replicaName(replica, node))}] ${sanitize(text ?? '')}\n`)
    else if (target.isTTY) this.#hold(target, sanitize(text ?? String(bytes)) + ending)
    else if (!bytes) this.#hold(target, text + ending)
    else this.#write(target, [bytes, Buffer.from(ending)])
  }

  #write(target: NodeJS.WriteStream, parts: Buffer[]): void {
    this.flush()
    target.write(Buffer.concat(parts))
  }

  #hold(target: NodeJS.WriteStream, text: string): void {
    if (target !== this.#target) this.flush()
    if (!this.#held) setImmediate(() => this.flush())
    this.#target = target
    this.#held += text
  }
}

/** Such as `2`, or `2@east` in a pool across gateways. */
export function replicaName(replica: number, node: string | undefined): string {
  return node === undefined ? String(replica) : `${replica}@${node}`
}

/** Bytes that are no text may hold several lines. */
function linesOf({ text = '', base64 }: LineEvent): (string | Buffer)[] {
  if (base64 === undefined) return [text]
  const lines = Buffer.from(base64, 'base64').toString('latin1').replace(/\n$/, '').split('\n')
  return lines.map((line) => Buffer.from(line, 'latin1'))
}

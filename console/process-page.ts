import { messageOf } from '../client/errors.js'
import type { Client, ProcessStatus } from '../client/index.js'
import { showCharts } from './charts.js'
import { byId, setNotice } from './dom.js'
import { attachComposer } from './input/composer.js'
import { attachCurlLine } from './input/curl-view.js'
import { showLedger } from './ledger.js'
import type { Link } from './link/link.js'
import { OwnSession } from './link/own-session.js'
import { SharedLink } from './link/shared-link.js'
import { OutputView } from './output/output-view.js'
import { showPath } from './path/path-view.js'
import { showHeading } from './summary.js'
import type { Timeline } from './timeline.js'
import { UsageView } from './usage/usage-view.js'
import { type Act, DeadLetterList } from './workers/dead-letters.js'
import { attachReadAheadHint, showReadAheadHint } from './workers/read-ahead.js'
import { attachScaling, showReplicas } from './workers/replicas.js'

const VERBS = ['start', 'stop', 'restart'] as const

/** The selected process. It borrows the page's elements from its opening until `close`. */
export class ProcessPage {
  readonly #opened: ProcessStatus
  readonly #closing = new AbortController()
  readonly #deadLetters: DeadLetterList
  readonly #usage: UsageView
  #link: Link

  constructor(client: Client, status: ProcessStatus, onChange: () => void) {
    const { name, mode, framing } = status
    const { signal } = this.#closing
    const output = new OutputView(name, signal)
    const connect = (): Link => new (mode === 'shared' ? SharedLink : OwnSession)(client, name, output)
    this.#opened = status
    this.#link = connect()

    const send = (text: string): ReturnType<Link['send']> =>
      this.#link.send(framing === 'bytes' ? new TextEncoder().encode(`${text}\n`) : text).finally(onChange)
    attachComposer(send, signal)
    attachCurlLine(status, signal)
    this.#usage = new UsageView(client, name, signal)

    setNotice(byId('control-error'), '')
    const act: Act = (call) => void this.#control(call).then(onChange)
    this.#deadLetters = new DeadLetterList(client, name, act, signal)
    attachScaling((count) => act(() => client.scale(name, count)), signal)
    attachReadAheadHint(name, signal)
    for (const verb of VERBS) {
      byId(verb).addEventListener('click', () => act(() => client[verb](name)), { signal })
    }
    const renew = (): void => {
      this.#link.close()
      this.#link = connect()
    }
    byId('new-session').hidden = mode === 'shared'
    byId('new-session').addEventListener('click', renew, { signal })
  }

  /** A reload can give a name another kind of process. */
  isFor(status: ProcessStatus): boolean {
    return (['name', 'mode', 'protocol', 'framing'] as const).every((key) => status[key] === this.#opened[key])
  }

  show(timeline: Timeline): void {
    const { status } = timeline.latest
    const atRest = ['stopped', 'exited', 'failed'].includes(status.state)
    // Unlike `disabled`, this leaves the keyboard's focus where it is; and repeating a verb is harmless.
    byId('start').ariaDisabled = String(!atRest)
    byId('stop').ariaDisabled = String(atRest && !status.mcp?.sessions)
    showHeading(status)
    this.#usage.show(status)
    showPath(timeline)
    showReadAheadHint(status)
    showReplicas(status)
    this.#deadLetters.show(status)
    showLedger(status)
    showCharts(timeline)
  }

  close(): void {
    this.#closing.abort()
    this.#link.close()
  }

  async #control(call: () => Promise<unknown>): Promise<void> {
    setNotice(byId('control-error'), '')
    try {
      await call()
    } catch (error) {
      setNotice(byId('control-error'), messageOf(error))
    }
  }
}

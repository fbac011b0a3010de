import type { Exchange, LineSource, Protocol, RequestSpec } from '../child/protocol.js'
import type { Run } from '../child/run.js'
import { SIZE } from '../config/units.js'
import { GatewayError } from '../core/errors.js'
import type { FlushReason, RequestCounts, RunEnd } from '../core/wire.js'
import type { InputBatch } from '../input/batch.js'
import { receiptFor } from '../input/receipts.js'
import type { RunInput } from '../input/run-input.js'
import type { Lines } from '../lines/splitter.js'
import { emptyRequest, endedFirst, MOST_REQUESTS, timedOut, tooManyRequests } from './errors.js'
import type { ProtocolHost } from './host.js'
import { LATE_CHECK_MS, mayStillReply } from './late-reply.js'
import { MOST_REPLY_BYTES, ReplyLines } from './reply-lines.js'

const UNSOLICITED =
  'printed a line that no request asked for; if it is part of a reply, ask with until or lines; if it is a banner, set ready'
const SURPLUS_ANSWER = 'printed an answer while no message was open; if only some lines are answers, set ack.line'

interface Turn {
  spec: RequestSpec
  reply: ReplyLines
  since: number
  timer: NodeJS.Timeout
  batch?: InputBatch
  resolve(reply: Buffer | undefined): void
  reject(error: unknown): void
}

/** Requests to a program whose lines carry no ids. A child has one at a time, and the reply is what it prints next. */
export class LineRequests implements Protocol {
  private readonly waiting = new Set<Turn>()
  private waitingBytes = 0
  /** Those that are in the queue or with a child: one, or with replicas all. */
  private readonly sent = new Map<InputBatch | undefined, Turn>()
  /** Until then, the child's lines are just its output. */
  private hasBeenAsked = false

  constructor(private readonly host: ProtocolHost) {}

  get requests(): RequestCounts {
    const open = this.host.stdio.stdin.runs.filter(({ request }) => this.sent.has(request)).length
    return { waiting: this.waiting.size + this.sent.size - open, open }
  }

  request(spec: RequestSpec): Exchange {
    const { intake, stdin, name } = this.host.stdio
    const { length } = spec.messages.bytes
    if (length === 0) throw emptyRequest()
    intake.admit(length)
    const isFull = this.waiting.size + Math.max(0, this.sent.size - 1) >= MOST_REQUESTS
    if (isFull || this.waitingBytes + length > stdin.limit) throw tooManyRequests(name)
    this.hasBeenAsked = true
    let turn: Turn
    const reply = new Promise<Buffer | undefined>((resolve, reject) => {
      const timer = setTimeout(() => this.expire(turn), spec.timeout)
      turn = { spec, reply: new ReplyLines(spec), since: performance.now(), timer, resolve, reject }
      this.waiting.add(turn)
      this.waitingBytes += length
      this.next()
    })
    return { reply, abandon: () => this.abandon(turn), mayHaveArrived: () => turn.batch?.mayHaveArrived ?? false }
  }

  stdout(lines: Lines, reason: FlushReason, child: LineSource): void {
    const { input, answers } = child.run as Run
    const turn = this.sent.get(input.request)
    // What the child prints before it has begun to read the request cannot be the reply.
    if (turn?.batch?.readBytes === 0) input.settle()
    const isReply = turn?.batch && turn.batch.readBytes > 0 && turn.spec.lines > 0
    const taken = isReply ? turn.reply.add(lines, reason) : 0
    let unsolicited = lines.ends.length - taken
    if (answers && unsolicited > 0) {
      const count = answers.count(lines, reason, taken)
      unsolicited = count - (isReply || count === 0 ? 0 : this.host.stdio.stdin.answer(input, count))
      if (unsolicited < count) child.answered()
    }
    if (unsolicited > 0 && child.state !== 'starting') this.countUnsolicited(unsolicited, answers && input)
    if (!isReply) return
    if (turn.reply.bytes > MOST_REPLY_BYTES) this.refuseReply(turn)
    if (!turn.reply.isWhole) return
    if (answers) child.answered()
    this.answer(turn, turn.reply.text)
  }

  running(): void {
    this.next()
  }

  /** A request that is in the queue still is for another run. */
  runEnded(end: RunEnd, run: Run | undefined): void {
    for (const turn of [...this.sent.values()]) {
      const { queued, taker } = turn.batch as InputBatch
      if (queued || (taker && taker !== run?.input)) continue
      if (end.code === 0) turn.reply.endLastLine()
      if (turn.reply.isWhole) turn.resolve(turn.reply.text)
      else turn.reject(endedFirst(this.host.stdio.name, end))
      this.finish(turn)
    }
  }

  idle(): void {
    for (const turn of [...this.waiting, ...this.sent.values()]) {
      turn.reject(endedFirst(this.host.stdio.name, this.host.life.lastExit ?? undefined))
      if (turn.batch) this.host.stdio.stdin.withdraw(turn.batch)
      this.finish(turn)
    }
  }

  dispose(): void {
    this.idle()
  }

  private next(): void {
    const { stdin, intake, config } = this.host.stdio
    for (const turn of this.waiting) {
      if (!config.replicas && (this.sent.size > 0 || !stdin.runs.some((run) => run.isReady && run.isOpen))) return
      const { messages, lines, timeout, key } = turn.spec
      const onFate = (dropped: string | undefined): void => {
        if (!dropped && this.sent.has(turn.batch)) this.answer(turn, undefined)
      }
      const receipt = lines === 0 ? receiptFor(messages.ends.length, onFate) : undefined
      // A child that never blocks on its input must still have time to answer.
      const holdUntil = (performance.now() + turn.since + timeout) / 2
      this.leaveQueue(turn)
      try {
        turn.batch = intake.send(messages, { receipt, once: true, barrier: true, awaited: true, holdUntil, key })
        this.sent.set(turn.batch, turn)
      } catch (error) {
        clearTimeout(turn.timer)
        turn.reject(error)
      }
    }
  }

  private answer(turn: Turn, reply: Buffer | undefined): void {
    this.host.stdio.ledger.requests.observe(performance.now() - turn.since)
    turn.resolve(reply)
    this.finish(turn)
  }

  private refuseReply(turn: Turn): void {
    const limit = SIZE.format(MOST_REPLY_BYTES)
    turn.reply.discard()
    turn.reject(new GatewayError('reply_too_large', `The reply is over ${limit}. Read the process's stream instead.`))
  }

  private expire(turn: Turn): void {
    const { stdin, ledger, config } = this.host.stdio
    const { batch, reply, spec } = turn
    stdin.settle()
    if (batch && !this.sent.has(batch)) return
    const child = config.replicas ? this.host.children.takerOf(batch) : batch && [...this.host.children][0]
    const stage =
      !batch || !child ? 'waiting' : batch.read < batch.to ? 'unread' : reply.bytes > 0 ? 'printed' : 'silent'
    ledger.requestTimedOut(spec.timeout)
    turn.reject(timedOut(this.host, batch, spec.timeout, stage))
    reply.discard()
    const input = child?.run?.input
    const mustRestart = config.onRequestTimeout === 'restart' && child?.state === 'running'
    if (mustRestart) void child.restart()
    if (!batch || !input || stdin.withdraw(batch) || (mustRestart && input.takesSparingly)) this.finish(turn)
    else if (!mustRestart) this.awaitLateReply(turn, input, performance.now())
  }

  private awaitLateReply(turn: Turn, input: RunInput, since: number): void {
    turn.timer = setTimeout(() => {
      const mayReply = mayStillReply(input, performance.now() - since)
      if (mayReply && this.sent.has(turn.batch) && turn.batch?.taker) this.awaitLateReply(turn, input, since)
      else this.abandon(turn, true)
    }, LATE_CHECK_MS)
  }

  /** `acknowledging` is the run's input, if it has `ack`. */
  private countUnsolicited(count: number, acknowledging: RunInput | undefined): void {
    const { ledger, warnings } = this.host.children
    if (!this.hasBeenAsked && !acknowledging) return
    ledger.unsolicitedLines += count
    if (!acknowledging) warnings.warn('unsolicited', () => UNSOLICITED)
    else if (acknowledging.inFlight.read > 0) warnings.warn('unsolicited', () => SURPLUS_ANSWER)
  }

  /** A request that the child may have seen keeps its turn until the reply has come and been set aside. */
  private abandon(turn: Turn, expectsNoReply = false): void {
    turn.reply.discard()
    const isWithdrawn = !turn.batch || (this.sent.has(turn.batch) && this.host.stdio.stdin.withdraw(turn.batch))
    if (isWithdrawn || expectsNoReply) this.finish(turn)
  }

  private finish(turn: Turn): void {
    clearTimeout(turn.timer)
    this.leaveQueue(turn)
    if (!turn.batch || !this.sent.delete(turn.batch)) return
    this.host.stdio.stdin.endRequest(turn.batch, turn.reply.isWhole)
    this.next()
  }

  private leaveQueue(turn: Turn): void {
    if (this.waiting.delete(turn)) this.waitingBytes -= turn.spec.messages.bytes.length
  }
}

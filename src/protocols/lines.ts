import type { Child } from '../child/child.js'
import type { Exchange, Protocol, RequestSpec } from '../child/protocol.js'
import { SIZE } from '../config/units.js'
import { GatewayError } from '../core/errors.js'
import type { FlushReason, RequestCounts, RunEnd } from '../core/wire.js'
import type { InputBatch } from '../input/batch.js'
import { receiptFor } from '../input/intake.js'
import type { RunInput } from '../input/run-input.js'
import type { Lines } from '../lines/splitter.js'
import type { Activity } from '../os/subprocess.js'
import { endedFirst, MOST_REQUESTS, timedOut, tooManyRequests } from './errors.js'
import { MOST_REPLY_BYTES, ReplyLines } from './reply-lines.js'

/** How long after its timeout a late reply is still awaited, so that it is not taken for the next one's. */
const LATE_REPLY_MS: Record<Activity, number> = {
  busy: Number.POSITIVE_INFINITY,
  working: 30_000,
  listening: 5000,
  unknown: 5000,
  idle: 0,
}
const LATE_CHECK_MS = 50

interface Turn {
  spec: RequestSpec
  reply: ReplyLines
  since: number
  timer: NodeJS.Timeout
  batch?: InputBatch
  resolve(reply: Buffer | undefined): void
  reject(error: unknown): void
}

/** Requests to a program whose lines carry no ids. They take turns, and the reply is what it prints next. */
export class LineRequests implements Protocol {
  private readonly waiting = new Set<Turn>()
  private waitingBytes = 0
  private open: Turn | undefined

  /** Until then, the child's lines are just its output. */
  private hasBeenAsked = false

  constructor(private readonly child: Child) {}

  get requests(): RequestCounts {
    const open = this.open?.batch && this.open.batch.writtenBytes > 0 ? 1 : 0
    return { waiting: this.waiting.size + (this.open ? 1 : 0) - open, open }
  }

  request(spec: RequestSpec): Exchange {
    const { intake, stdin, name } = this.child.stdio
    const { length } = spec.messages.bytes
    if (length === 0) throw new GatewayError('bad_request', 'The body holds no message. Send at least one line.')
    intake.admit(length)
    if (this.waiting.size >= MOST_REQUESTS || this.waitingBytes + length > stdin.limit) throw tooManyRequests(name)
    this.hasBeenAsked = true
    let turn: Turn
    const reply = new Promise<Buffer | undefined>((resolve, reject) => {
      const timer = setTimeout(() => this.expire(turn), spec.timeout)
      turn = { spec, reply: new ReplyLines(spec), since: performance.now(), timer, resolve, reject }
      this.waiting.add(turn)
      this.waitingBytes += length
      this.next()
    })
    return { reply, abandon: () => this.abandon(turn) }
  }

  stdout(lines: Lines, reason: FlushReason): void {
    const turn = this.open
    // What the child prints before it has begun to read the request cannot be the reply.
    if (turn?.batch?.readBytes === 0) this.child.stdio.stdin.settle()
    const isReply = turn?.batch && turn.batch.readBytes > 0 && turn.spec.lines > 0
    const taken = isReply ? turn.reply.add(lines, reason) : 0
    if (taken < lines.ends.length) this.unsolicited(lines.ends.length - taken)
    if (!isReply) return
    if (turn.reply.bytes > MOST_REPLY_BYTES) this.refuseReply(turn)
    if (turn.reply.isWhole) this.answer(turn, turn.reply.text)
  }

  running(): void {
    this.next()
  }

  runEnded(end: RunEnd): void {
    const turn = this.open
    if (!turn) return
    if (end.code === 0) turn.reply.endLastLine()
    if (turn.reply.isWhole) turn.resolve(turn.reply.text)
    else turn.reject(endedFirst(this.child.name, end))
    this.finish(turn)
  }

  idle(): void {
    for (const turn of this.waiting) {
      turn.reject(endedFirst(this.child.name, this.child.lastExit ?? undefined))
      this.finish(turn)
    }
  }

  dispose(): void {
    this.idle()
  }

  private next(): void {
    const { state, stdio } = this.child
    const { stdin, intake } = stdio
    for (const turn of this.waiting) {
      if (this.open || state !== 'running' || !stdin.isOpen) return
      const { messages, lines, timeout } = turn.spec
      const onFate = (dropped: string | undefined): void => {
        if (!dropped && this.open === turn) this.answer(turn, undefined)
      }
      const receipt = lines === 0 ? receiptFor(messages.ends.length, onFate) : undefined
      // A child that never blocks on its input must still have time to answer.
      const holdUntil = (performance.now() + turn.since + timeout) / 2
      this.leaveQueue(turn)
      try {
        turn.batch = intake.send(messages, { receipt, once: true, barrier: true, awaited: true, holdUntil })
        this.open = turn
      } catch (error) {
        clearTimeout(turn.timer)
        turn.reject(error)
      }
    }
  }

  private answer(turn: Turn, reply: Buffer | undefined): void {
    this.child.ledger.requests.observe(performance.now() - turn.since)
    turn.resolve(reply)
    this.finish(turn)
  }

  private refuseReply(turn: Turn): void {
    const limit = SIZE.format(MOST_REPLY_BYTES)
    turn.reply.discard()
    turn.reject(new GatewayError('reply_too_large', `The reply is over ${limit}. Read the process's stream instead.`))
  }

  private expire(turn: Turn): void {
    const { child } = this
    const { batch, reply, spec } = turn
    child.stdio.stdin.settle()
    if (batch && this.open !== turn) return
    const stage = !batch ? 'waiting' : batch.pending > 0 ? 'unread' : reply.bytes > 0 ? 'printed' : 'silent'
    child.ledger.requestTimedOut(spec.timeout)
    turn.reject(timedOut(child, spec.timeout, stage))
    reply.discard()
    const mustRestart = batch && child.config.onRequestTimeout === 'restart' && child.state === 'running'
    if (mustRestart) void child.restart()
    if (!batch || child.stdio.stdin.withdraw(batch)) this.finish(turn)
    else if (!mustRestart) this.awaitLateReply(turn, performance.now())
  }

  private awaitLateReply(turn: Turn, since: number): void {
    turn.timer = setTimeout(() => {
      const input = this.child.run?.input as RunInput
      input.settle()
      const seen = input.heldBytes > 0 ? 'busy' : input.reader.activity()
      // One that has never been seen to wait may be one that never does.
      const activity = seen === 'busy' && input.heldBytes === 0 && !input.reader.hasWaited ? 'working' : seen
      if (performance.now() - since >= LATE_REPLY_MS[activity]) this.finish(turn)
      else this.awaitLateReply(turn, since)
    }, LATE_CHECK_MS)
  }

  private unsolicited(count: number): void {
    const { state, ledger, warnings } = this.child
    if (!this.hasBeenAsked || state === 'starting') return
    ledger.unsolicitedLines += count
    warnings.warn(
      'unsolicited',
      () =>
        'printed a line that no request asked for; if it is part of a reply, ask with until or lines; if it is a banner, set ready',
    )
  }

  /** A request that the child may have seen keeps its turn until the reply has come and been set aside. */
  private abandon(turn: Turn): void {
    turn.reply.discard()
    if (!turn.batch || (this.open === turn && this.child.stdio.stdin.withdraw(turn.batch))) this.finish(turn)
  }

  private finish(turn: Turn): void {
    clearTimeout(turn.timer)
    this.leaveQueue(turn)
    if (this.open !== turn) return
    this.open = undefined
    this.child.stdio.stdin.release(turn.batch)
    this.next()
  }

  private leaveQueue(turn: Turn): void {
    if (this.waiting.delete(turn)) this.waitingBytes -= turn.spec.messages.bytes.length
  }
}

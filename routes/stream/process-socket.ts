import type { WebSocket } from '@fastify/websocket'
import type { FastifyRequest } from 'fastify'
import { GatewayError } from '../../src/core/errors.js'
import type { Handling } from '../../src/input/batch.js'
import { receiptFor } from '../../src/input/receipts.js'
import type { JsonObject } from '../../src/json/text.js'
import type { Messages } from '../../src/lines/messages.js'
import type { Ending, Sink } from '../../src/output/sink.js'
import type { Process, Session } from '../../src/process/process.js'
import { ackFrame, errorFrame, idOf, keyOf, messagesIn, parseFrame, payloadOf } from './frames.js'
import { ClientSocket } from './socket.js'

const CLOSES: Record<Exclude<Ending, 'refused'>, [code: number, reason: string]> = {
  exited: [1000, 'The process has exited.'],
  failed: [1011, 'The process has failed.'],
  removed: [1001, 'The process has been stopped.'],
  shutdown: [1001, 'The gateway is stopping.'],
  unreachable: [1011, 'The gateway that runs the process is unreachable.'],
  unstored: [1011, 'JetStream cannot carry the output of the process.'],
  stalled: [4008, 'Stalled: this subscriber took nothing for stallTimeout. Read faster, or use slow=skip.'],
  overrun: [4010, 'Overrun: lines are gone from history, and raw cannot mark a gap. Use format=json.'],
}

/** Past this many unsent acks and errors, the client is not read until it takes some. */
const MOST_UNSENT_ANSWERS = 1000
const AT_ONCE: Handling = { awaited: true }

/** A WebSocket on a process's stream: its output one way, messages the other. */
export class ProcessSocket extends ClientSocket implements Sink {
  private refusal: GatewayError | undefined
  private awaitingRoom = false
  private unsentAnswers = 0
  private resumeForAnswers: (() => void) | undefined

  constructor(
    ws: WebSocket,
    request: FastifyRequest,
    private readonly process: Process,
    private readonly session: Session,
    private readonly isJson: boolean,
  ) {
    super(ws, request)
  }

  end(ending: Ending, cause?: string): void {
    const { refusal } = this
    if (ending !== 'refused') this.close(CLOSES[ending][0], cause ? `NATS: ${cause}` : CLOSES[ending][1])
    else if (refusal) this.close(closeCodeFor(refusal), `${refusal.code}: ${refusal.message}`)
  }

  protected closed(): void {
    this.session.close()
  }

  protected receive(frame: Buffer): void {
    // After one frame is refused, a later one must not get through in its place.
    if (this.refusal) return
    let id: string | undefined
    try {
      const parsed = this.isJson ? parseFrame(frame) : undefined
      id = parsed && idOf(parsed)
      this.grant.requireScope('write')
      this.send(messagesIn(parsed ? payloadOf(parsed) : frame, this.process.traits), id, parsed)
    } catch (error) {
      if (!(error instanceof GatewayError)) throw error
      this.refuse(error, id)
    }
  }

  private send(messages: Messages, id: string | undefined, frame: JsonObject | undefined): void {
    const key = frame && keyOf(frame, 'key')
    const idempotencyKey = frame && keyOf(frame, 'idempotencyKey')
    let isReplay = false
    const receipt = id && receiptFor(messages.ends.length, (dropped) => this.answer(ackFrame(id, dropped, isReplay)))
    const plain = this.process.traits.framing === 'bytes' ? AT_ONCE : undefined
    let handling: Handling | undefined = receipt ? { receipt, awaited: true, key } : key ? { ...plain, key } : plain
    if (idempotencyKey) {
      if (this.process.traits.mode !== 'shared') throw noChildToRepeatTo(this.process.name)
      const onReplay = (): void => {
        isReplay = true
      }
      handling = { ...handling, idempotency: { caller: this.grant.caller, key: idempotencyKey, onReplay } }
    }
    if (this.session.send(messages, handling, (error) => this.refuse(error, id)) || this.awaitingRoom) return
    const resume = this.pause()
    this.awaitingRoom = true
    this.session.onRoom(() => {
      this.awaitingRoom = false
      resume()
    })
  }

  private refuse(error: GatewayError, id: string | undefined): void {
    if (this.isJson) this.answer(errorFrame(error, id))
    if (this.isJson && error.code !== 'too_large') return
    this.refusal ??= error
    this.session.finish()
  }

  private answer(frame: string): void {
    if (++this.unsentAnswers > MOST_UNSENT_ANSWERS) this.resumeForAnswers ??= this.pause()
    this.ws.send(frame, () => {
      if (--this.unsentAnswers > 0) return
      this.resumeForAnswers?.()
      this.resumeForAnswers = undefined
    })
  }
}

function noChildToRepeatTo(name: string): GatewayError {
  const cause = `${name} has a new child for each WebSocket, so a retry never reaches the same one`
  return new GatewayError('per_connection', `Not sent: ${cause}. Leave idempotencyKey out, or use mode: shared.`)
}

function closeCodeFor({ code }: GatewayError): number {
  return code === 'too_large' ? 1009 : code === 'invalid_text' ? 1007 : 1008
}

import type { IncomingMessage } from 'node:http'
import { setTimeout as pause } from 'node:timers/promises'
import { messageOf } from '../../src/core/errors.js'
import type { JsonObject } from '../../src/json/text.js'
import { isResponse } from '../../src/protocols/jsonrpc-messages.js'
import { type Endpoint, type Headers, type HttpRequest, IdleTimeout } from './endpoint.js'
import { bodyOf, eventsOf, isEventStream, Refusal, requireSuccess, type StreamPosition, TooLarge } from './responses.js'
import { print, serversMessages } from './stdout.js'

const MOST_RESUMPTIONS = 6
const BACKOFF_MS = { first: 100, longest: 30_000 }
/** A stream that lasted this long was working, though it brought nothing. */
export const STEADY_MS = 1000

export interface Post extends Omit<HttpRequest, 'method'> {
  /** The ids of the calls in the body that have no response yet, by `keyOf`. */
  open: Map<string, string>
  mayResume: boolean
  onHead?(response: IncomingMessage): void
  onResponse(response: JsonObject): Promise<void> | void
}

/** The same for each way to write one id. */
export function keyOf(id: string): string {
  return id.startsWith('"') ? JSON.stringify(JSON.parse(id)) : String(Number(id))
}

export function backoffMs(failures: number, { retryMs = 0 }: StreamPosition): number {
  return Math.max(retryMs, Math.min(BACKOFF_MS.first * 2 ** failures, BACKOFF_MS.longest))
}

export async function openStream(
  endpoint: Endpoint,
  { headers, signal, idleTimeout }: Omit<HttpRequest, 'method'>,
  { lastEventId }: StreamPosition,
): Promise<IncomingMessage> {
  const all = { ...headers, accept: 'text/event-stream', ...(lastEventId && { 'last-event-id': lastEventId }) }
  const response = await endpoint.send({ method: 'GET', headers: all, signal, idleTimeout })
  await requireSuccess(response, endpoint.name)
  if (isEventStream(response)) return response
  response.destroy()
  throw new Refusal(`${endpoint.name} answered with no event stream.`, 405, undefined)
}

/** Posts a message, and prints what comes back until each of its calls has its response. It throws if one will not. */
export async function exchange(endpoint: Endpoint, post: Post): Promise<void> {
  const accept = 'application/json, text/event-stream'
  const headers: Headers = { ...post.headers, accept, 'content-type': 'application/json' }
  const response = await endpoint.send({ ...post, method: 'POST', headers })
  await requireSuccess(response, endpoint.name)
  post.onHead?.(response)
  if (post.open.size === 0) return release(response)
  if (isEventStream(response)) return follow(endpoint, post, response)
  const body = await bodyOf(response).catch((error) => {
    throw isFinal(error) ? error : new Error(`The connection to ${endpoint.name} broke during the response.`)
  })
  if (body.length > 0) await take(body, post)
  if (post.open.size === 0) return
  const what = `HTTP ${response.statusCode} and ${response.headers['content-type'] ?? 'no content'}`
  throw new Error(`${endpoint.name} answered with ${what}, but with no response to the call. Is it an MCP endpoint?`)
}

async function follow(endpoint: Endpoint, post: Post, first: IncomingMessage): Promise<void> {
  const position: StreamPosition = {}
  let response: IncomingMessage | undefined = first
  for (let failures = 0; ; failures++) {
    const [before, began] = [position.lastEventId, performance.now()]
    let cause = ''
    try {
      response ??= await openStream(endpoint, post, position)
      for await (const data of eventsOf(response.iterator({ destroyOnReturn: false }), position)) {
        await take(data, post)
        if (post.open.size === 0) return release(response)
      }
    } catch (error) {
      response?.destroy()
      if (isFinal(error) || post.signal.aborted) throw error
      if (error instanceof Refusal && error.status < 500 && error.status !== 409) failures = MOST_RESUMPTIONS
      if (!response) cause = ` It could not be resumed. ${messageOf(error)}`
    }
    if (response && (position.lastEventId !== before || performance.now() - began > STEADY_MS)) failures = 0
    if (!post.mayResume || !position.lastEventId || failures >= MOST_RESUMPTIONS) {
      throw new Error(`The stream from ${endpoint.name} ended before the response, so the call may have run.${cause}`)
    }
    response = undefined
    await pause(backoffMs(failures, position), undefined, { signal: post.signal })
  }
}

async function take(data: Buffer, { open, onResponse }: Post): Promise<void> {
  for (const message of serversMessages(data)) {
    const id = message.token('id')
    if (!isResponse(message)) await print(message.bytes)
    // A server that cannot make sense of a call does not know its id either.
    else if (id === undefined && message.has('error')) throw new Refusal('The server refused the call.', 200, message)
    else if (id !== undefined && open.delete(keyOf(id))) await onResponse(message)
  }
}

function isFinal(error: unknown): boolean {
  return error instanceof IdleTimeout || error instanceof TooLarge || (error instanceof Refusal && error.status === 200)
}

/** A response that ends leaves its connection for the next request. Some servers keep a resumed stream open for ever. */
function release(response: IncomingMessage): void {
  const timer = setTimeout(() => response.destroy(), STEADY_MS).unref()
  // `resume` would do nothing while an iterator still has the stream.
  response.on('close', () => clearTimeout(timer)).on('data', () => {})
}

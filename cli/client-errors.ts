import { maxHeaderSize, STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import { errnoOf } from '../src/core/errors.js'
import type { ErrorBody } from '../src/core/wire.js'

type Refusal = [statusCode: number, code: string, message: string]

const REFUSALS: Record<string, Refusal> = {
  ERR_HTTP_REQUEST_TIMEOUT: [
    408,
    'request_timeout',
    'The request took too long to arrive. Send it faster, or for its headers raise server.headerTimeout.',
  ],
  HPE_HEADER_OVERFLOW: [431, 'too_large', `The URL and headers are over ${maxHeaderSize} bytes. Send fewer.`],
}
const MALFORMED: Refusal = [400, 'bad_request', 'This is not valid HTTP/1.1. Check the protocol and the port.']

/** Answers what Node refuses before any route sees it, in the shape of every other error. */
export function refuseClient(error: Error, socket: Socket): void {
  const [statusCode, code, message] = REFUSALS[errnoOf(error) ?? ''] ?? MALFORMED
  const reason = STATUS_CODES[statusCode] as string
  const body = JSON.stringify({ statusCode, error: reason, code, message } satisfies ErrorBody)
  const head = `HTTP/1.1 ${statusCode} ${reason}\r\nConnection: close\r\nContent-Type: application/json`
  // In the middle of a stream's response, this would read as the child's output.
  const isAnswering = (socket as { _httpMessage?: { headersSent: boolean } })._httpMessage?.headersSent
  if (socket.writable && !isAnswering) socket.write(`${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`)
  socket.destroy()
}

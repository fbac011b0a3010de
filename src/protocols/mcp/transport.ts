import type { JsonObject } from '../../json/text.js'

/** One HTTP response: either a single answer, or a stream of events. */
export interface McpResponse {
  /** Called once, if the connection closes before the response has ended. */
  onClose: (() => void) | undefined
  /** Told when the client falls behind, and when it has caught up. Without it, one that is far behind is cut off. */
  onPressure: ((isBehind: boolean) => void) | undefined
  /** That of a request without a session, which is told if the gateway cuts it off, since it cannot resume. */
  requestId: string | undefined
  setSession(id: string): void
  answer(status: number, json?: Buffer): void
  beginStream(): void
  event(data: Buffer, fields?: { id?: string; name?: string }): void
  end(): void
}

export interface McpRequest {
  /** Stands for the caller's token. */
  caller: string
  /** By lower-case name. */
  headers: Record<string, string | string[] | undefined>
  sessionId: string | undefined
}

export interface Posted {
  messages: JsonObject[]
  isBatch: boolean
}

/** An MCP endpoint. Each method throws an `McpError` or a `GatewayError`, or else sees to the response. */
export interface McpEndpoint {
  post(request: McpRequest, body: Buffer, response: McpResponse): Promise<void> | void
  /** Opens a session's own stream, or with `Last-Event-ID` resumes one. */
  listen(request: McpRequest, response: McpResponse): void
  end(request: McpRequest): void
  /** Ends the sessions of all other callers. */
  keepSessionsOf(callers: Set<string>): void
  /** The transport of 2024-11-05: the stream is the session, and `postUrl` gives where its messages go. */
  openSse(request: McpRequest, response: McpResponse, postUrl: (sessionId: string) => string): void
}

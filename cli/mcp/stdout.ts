import { quote } from '../../src/core/errors.js'
import { JsonObject, minify, visitItems } from '../../src/json/text.js'
import { CR, LF } from '../../src/lines/codec.js'
import { NEWLINE } from '../../src/lines/messages.js'
import { isResponse } from '../../src/protocols/jsonrpc-messages.js'
import { notify } from '../remote/terminal.js'

/** Settles once the host has room for more. A host that has gone is noticed by the stream's error. */
export function print(json: Buffer): Promise<void> {
  const line = json.includes(LF) || json.includes(CR) ? minify(json) : json
  return new Promise((resolve) => process.stdout.write(Buffer.concat([line, NEWLINE]), () => resolve()))
}

/** The JSON-RPC messages in what a server sent. Anything else is reported on stderr, and gives none. */
export function serversMessages(data: Buffer): JsonObject[] {
  const items: Buffer[] = []
  if (!visitItems(data, (start, end) => items.push(data.subarray(start, end)))) items.push(data)
  const messages = items.map(JsonObject.from)
  if (messages.every(isJsonRpc)) return messages
  notify(`Passed over what is not JSON-RPC: ${quote(data.toString('utf8', 0, 400))}`)
  return []
}

function isJsonRpc(message: JsonObject | undefined): message is JsonObject {
  return message?.string('jsonrpc') === '2.0' && (message.string('method') !== undefined || isResponse(message))
}

// Opens a faulty JSON document in a language server, over a WebSocket, and prints what the server finds.
import WebSocket from 'ws'

const gateway = process.env.LINEGATE_URL ?? 'http://127.0.0.1:8080'
const socket = new WebSocket(`${gateway.replace('http', 'ws')}/v1/processes/json/stream`)
const send = (message) => socket.send(JSON.stringify({ jsonrpc: '2.0', ...message }))
const textDocument = { uri: 'file:///example.json', languageId: 'json', version: 1, text: '{\n  "a": 1\n  "b": 2\n}' }

socket.on('open', () => send({ id: 1, method: 'initialize', params: { processId: null, capabilities: {} } }))
socket.on('message', (frame) => {
  const { id, method, params } = JSON.parse(frame)
  if (id === 1 && !method) {
    send({ method: 'initialized', params: {} })
    send({ method: 'textDocument/didOpen', params: { textDocument } })
  } else if (method === 'textDocument/publishDiagnostics') {
    for (const { range, message } of params.diagnostics) console.log(`line ${range.start.line + 1}: ${message}`)
    socket.close()
  }
})

// For what fetch will not send: any Host, a path as it is, half a request.
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { connect } from 'node:net'
import { eventOf, limited } from './wait.js'

export async function rawRequest(url, path, { body, ...options } = {}) {
  const request = (url.startsWith('https') ? https : http).request(url, { path, agent: false, ...options })
  const [response] = await limited(once(request.end(body), 'response'), `the answer to ${path}`)
  const text = Buffer.concat(await limited(response.toArray(), `the end of the answer to ${path}`)).toString()
  const isJson = text && response.headers['content-type']?.startsWith('application/json')
  return { status: response.statusCode, headers: response.headers, text, json: isJson ? JSON.parse(text) : undefined }
}

/** Writes `text` to a new connection. `answer` settles, once the gateway has closed it, with all that came. */
export async function rawConnection(url, text = '') {
  const socket = connect(new URL(url).port, '127.0.0.1')
  await eventOf(socket, 'connect')
  let received = ''
  socket.on('data', (chunk) => {
    received += chunk
  })
  // A reset is one of the ways of being closed.
  const answer = new Promise((resolve) => socket.on('error', () => {}).on('close', () => resolve(received)))
  socket.write(text)
  return {
    socket,
    answer: limited(answer, () => `the gateway to close a connection that got ${JSON.stringify(received)}`),
  }
}

/** What a WebSocket's handshake comes to: 101, or the status of its refusal. */
export async function handshake(opening) {
  try {
    const { ws } = await opening
    ws.terminate()
    return 101
  } catch (error) {
    if (!error.status) throw error
    return error.status
  }
}

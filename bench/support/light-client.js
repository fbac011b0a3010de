// Clients that do so little for each line that the server is what is measured.
import { once } from 'node:events'
import { connect } from 'node:net'

const scratch = Buffer.allocUnsafe(1024 * 1024)

/** A TCP connection whose `onBytes` sees each read, valid only during the call. */
export async function openTcp(port) {
  const connection = { onBytes: () => {}, onClose: () => {} }
  const callback = (length) => void connection.onBytes(scratch.subarray(0, length))
  connection.socket = connect({ port, host: '127.0.0.1', noDelay: true, onread: { buffer: scratch, callback } })
  connection.socket.on('close', () => connection.onClose())
  await once(connection.socket, 'connect')
  connection.socket.on('error', () => connection.onClose())
  return connection
}

/** Settles with what `take` returns, the first time that it returns anything. */
export function readUntil(connection, take) {
  return new Promise((resolve, reject) => {
    connection.onClose = () => reject(new Error('the connection closed before everything had arrived'))
    connection.onBytes = (bytes) => {
      try {
        const result = take(bytes)
        if (result !== undefined) resolve(result)
      } catch (error) {
        reject(error)
      }
    }
  })
}

/** Settles once exactly these bytes have come. One comparison checks every line and every frame header of a read. */
export function expectBytes(connection, expected) {
  let at = 0
  return readUntil(connection, (bytes) => {
    if (!bytes.equals(expected.subarray(at, at + bytes.length)))
      throw new Error(`wrong bytes after offset ${at}: ${bytes.toString('hex', 0, 16)}…`)
    at += bytes.length
    return at === expected.length ? true : undefined
  })
}

export async function openWebSocket(port, path = '/') {
  const connection = await openTcp(port)
  const headers = ['Upgrade: websocket', 'Connection: Upgrade', 'Sec-WebSocket-Version: 13']
  const key = `Sec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}`
  connection.socket.write(
    `${[`GET ${path} HTTP/1.1`, `Host: 127.0.0.1:${port}`, ...headers, key].join('\r\n')}\r\n\r\n`,
  )
  let head = ''
  await readUntil(connection, (bytes) => {
    head += bytes.toString('latin1')
    return head.includes('\r\n\r\n') || undefined
  })
  if (!head.startsWith('HTTP/1.1 101')) throw new Error(`the handshake was refused: ${head}`)
  connection.onBytes = () => {}
  /** What came with the handshake's answer. */
  connection.early = Buffer.from(head.slice(head.indexOf('\r\n\r\n') + 4), 'latin1')
  // A client must mask its frames, and a mask of zeros changes nothing.
  connection.send = (text) =>
    connection.socket.write(Buffer.concat([Buffer.of(0x81, 0x80 | text.length, 0, 0, 0, 0), Buffer.from(text)]))
  connection.close = () => connection.socket.end(Buffer.of(0x88, 0x82, 0, 0, 0, 0, 0x03, 0xe8))
  return connection
}

export function frameOf(text) {
  const { length } = text
  return Buffer.concat([
    length < 126 ? Buffer.of(0x81, length) : Buffer.of(0x81, 126, length >> 8, length & 0xff),
    Buffer.from(text),
  ])
}

/** Shows `visit` each frame of under 64 KiB as a range of bytes, until it returns something. */
export function readFrames(connection, visit) {
  let held = connection.early
  return readUntil(connection, (read) => {
    const bytes = held.length > 0 ? Buffer.concat([held, read]) : read
    let at = 0
    while (at + 4 <= bytes.length) {
      const start = at + (bytes[at + 1] === 126 ? 4 : 2)
      const end = start + (bytes[at + 1] === 126 ? bytes.readUInt16BE(at + 2) : bytes[at + 1])
      if (end > bytes.length) break
      const result = visit(bytes, start, end)
      if (result !== undefined) return result
      at = end
    }
    held = Buffer.from(bytes.subarray(at))
    return undefined
  })
}

/** One keep-alive connection. `post` settles with the whole response, head and all, as text. */
export async function openHttp(port, path, headers) {
  const connection = await openTcp(port)
  const lines = Object.entries({ host: `127.0.0.1:${port}`, ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  )
  const head = `POST ${path} HTTP/1.1\r\n${lines.join('')}content-length: `
  connection.post = (body) => {
    let response = ''
    connection.socket.write(`${head}${body.length}\r\n\r\n${body}`, 'latin1')
    return readUntil(connection, (bytes) => {
      response += bytes.toString('latin1')
      const bodyAt = response.indexOf('\r\n\r\n') + 4
      const length = /content-length: (\d+)/i.exec(response)?.[1]
      const isWhole =
        length === undefined ? response.endsWith('\r\n0\r\n\r\n') : response.length >= bodyAt + Number(length)
      return bodyAt >= 4 && isWhole ? response : undefined
    })
  }
  return connection
}

import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expectBytes, frameOf } from './light-client.js'
import { SCRATCH } from './servers.js'

/** Prints each file whose name it is sent. */
export const PRINTER = ['sh', '-c', `cd ${SCRATCH}; while read -r name; do cat "$name"; done`]

const made = new Map()

/** A file of numbered lines of `width` bytes with their newline, and the WebSocket frames that they must become. */
export function numberedLines(count, width = 100) {
  const name = `${count}x${width}`
  if (made.has(name)) return made.get(name)
  const text = Buffer.alloc(count * width, 'x')
  const header = frameOf('x'.repeat(width - 1)).subarray(0, 1 - width)
  const frames = Buffer.alloc(count * (header.length + width - 1))
  for (let index = 0, at = 0; index < count; index++) {
    text.latin1Write(String(index), index * width)
    text[(index + 1) * width - 1] = 0x0a
    at += header.copy(frames, at)
    at += text.copy(frames, at, index * width, (index + 1) * width - 1)
  }
  writeFileSync(join(SCRATCH, name), text)
  made.set(name, { name, count, width, text, frames })
  return made.get(name)
}

/** Lines a second over all `sockets`, from when each of `triggers` asks for the file until all have every line. */
export async function deliveryRate(sockets, triggers, lines) {
  const arrived = Promise.all(sockets.map((socket) => expectBytes(socket, lines.frames)))
  const began = performance.now()
  for (const socket of triggers) socket.send(lines.name)
  await arrived
  return perSecond(lines.count * sockets.length, began)
}

export const perSecond = (count, began) => (count / (performance.now() - began)) * 1000

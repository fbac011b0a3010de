// The obvious router: readline, JSON.parse and one write a message. Usage: PORT '{"name": [COMMAND...]}'
// What a connection sends goes to the first child, and lines that are not envelopes come back on it.
import { spawn } from 'node:child_process'
import { createServer } from 'node:net'
import { createInterface } from 'node:readline'

const commands = Object.entries(JSON.parse(process.argv[3]))
const children = new Map(commands.map(([name, [file, ...args]]) => [name, spawn(file, args)]))
let client

for (const { stdout } of children.values()) {
  createInterface({ input: stdout }).on('line', (line) => {
    if (line.startsWith('{')) children.get(JSON.parse(line).dest).stdin.write(`${line}\n`)
    else client.write(`${line}\n`)
  })
}

createServer((socket) => {
  client = socket
  socket.pipe(children.values().next().value.stdin, { end: false })
}).listen(process.argv[2], '127.0.0.1')

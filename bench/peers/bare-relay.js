// The least that Node can do between a WebSocket and `cat`: no queue, no history, no ledger. Usage: PORT
import { spawn } from 'node:child_process'
import { WebSocketServer } from 'ws'

const NEWLINE = Buffer.from('\n')

new WebSocketServer({ port: Number(process.argv[2]), host: '127.0.0.1' }).on('connection', (socket) => {
  const cat = spawn('cat')
  socket.on('message', (line) => cat.stdin.write(Buffer.concat([line, NEWLINE])))
  socket.on('close', () => cat.stdin.end())
  cat.stdout.on('data', (line) => socket.send(line.subarray(0, -1), { binary: false }))
})

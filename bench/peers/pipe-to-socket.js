// The limit: a child's bytes go to a socket with no look at them. Usage: PORT COMMAND...
import { spawn } from 'node:child_process'
import { createServer } from 'node:net'

const [port, command, ...args] = process.argv.slice(2)

createServer({ pauseOnConnect: true }, (socket) => {
  // The last `cat` reads the pipe and writes the socket itself, so Node is not in the way.
  spawn('sh', ['-c', '"$@" | cat', 'sh', command, ...args], { stdio: [socket, socket, 'inherit'] })
  socket.destroy()
}).listen(port, '127.0.0.1')

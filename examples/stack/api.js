// Counts notes, which come as lines on stdin or as a POST. Any GET answers with the count.
import { createServer } from 'node:http'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'

let count = 0
const store = (note) => console.log(`stored ${note} (${++count})`)

createInterface({ input: process.stdin }).on('line', store)

const { hostname, port } = new URL(process.env.API)
createServer(async (request, response) => {
  if (request.method === 'POST') store(await text(request))
  response.end(String(count))
}).listen(port, hostname)

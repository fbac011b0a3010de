// A JSON-RPC server that tells all that it reads on stderr. It answers `hold` only at a `release`, newest first.
import { createInterface } from 'node:readline'

const held = []
const print = (message) => console.log(JSON.stringify({ jsonrpc: '2.0', ...message }))

for await (const line of createInterface({ input: process.stdin })) {
  console.error(line)
  const { id, method, params } = JSON.parse(line)
  if (method === 'echo') print({ id, result: params })
  if (method === 'raw') console.log(`not JSON\n{"result": {"n":9007199254740993,"id":1.0}, "id":${id}}`)
  if (method === 'hold') held.unshift({ id, result: params })
  if (method === 'release') held.splice(0).forEach(print)
  if (method === 'print') for (const text of params) console.log(text.replaceAll('ID', id))
  if (method === 'exit') process.exit(1)
  if (method === 'chatter') {
    print({ method: 'notifications/progress' })
    print({ id, method: 'sampling/createMessage' })
    print({ id, result: 'done' })
  }
}

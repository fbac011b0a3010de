// Owns the address "totals", and adds up what it is sent.
import { createInterface } from 'node:readline'

const send = (dest, body) => console.log(JSON.stringify({ dest, body }))

send('gateway', { type: 'register', address: 'totals' })

let count = 0
let total = 0
for await (const line of createInterface({ input: process.stdin })) {
  const { src, body } = JSON.parse(line)
  if (body.type === 'add') {
    count++
    total += body.value
  } else if (body.type === 'read') {
    send(src, { type: 'read_ok', in_reply_to: body.msg_id, count, total })
  }
}

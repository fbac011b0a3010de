// Answers each "greet" message, whoever sent it.
import { createInterface } from 'node:readline'

for await (const line of createInterface({ input: process.stdin })) {
  const { src, body } = JSON.parse(line)
  if (body.type !== 'greet') continue
  const reply = { type: 'greet_ok', in_reply_to: body.msg_id, text: `Hello, ${body.name}` }
  console.log(JSON.stringify({ dest: src, body: reply }))
}

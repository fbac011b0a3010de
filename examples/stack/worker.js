// Hands each line to the server, in capitals.
import { createInterface } from 'node:readline'

for await (const line of createInterface({ input: process.stdin })) {
  const response = await fetch(process.env.API, { method: 'POST', body: line.toUpperCase() })
  console.log(`note ${await response.text()}`)
}

// A routed child for the cluster's tests. It prints what it is told to, and records on stderr what it receives.
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { textsOf } from '../support/gateway.js'

const FILE = fileURLToPath(import.meta.url)

export const puppet = (settings = {}) => ({
  command: [process.execPath, FILE],
  protocol: 'routed',
  log: 'none',
  ...settings,
})

/** Has the puppet `name` print these envelopes. */
export const say = (gateway, name, ...envelopes) => gateway.post(`${name}/messages`, { say: envelopes })

/** The envelopes that the puppet `name` has received, once there are `count`. */
export async function received(gateway, name, count) {
  const recorded = (events) => textsOf(events.filter(({ stream }) => stream === 'stderr'))
  return recorded(await gateway.events((events) => recorded(events).length >= count, name)).map((text) =>
    JSON.parse(text),
  )
}

if (process.argv[1] === FILE) {
  for await (const line of createInterface({ input: process.stdin })) {
    const { say: envelopes, src, body } = JSON.parse(line)
    for (const envelope of envelopes ?? []) console.log(JSON.stringify(envelope))
    if (envelopes) continue
    console.error(line)
    if (body.type !== 'echo' && body.type !== 'init') continue
    console.log(JSON.stringify({ dest: src, body: { type: `${body.type}_ok`, in_reply_to: body.msg_id, n: body.n } }))
  }
}

// Children and calls for the tests of idempotency keys.

/** Answers each line with how many it has had, and the line. */
export const COUNTER = 'n=0; while read -r line; do n=$((n+1)); echo "$n $line"; done'

/** Answers each envelope with how many it has had. */
export const ROUTED_COUNTER = {
  protocol: 'routed',
  command: [
    process.execPath,
    '-e',
    `let count = 0
    require('readline').createInterface({ input: process.stdin }).on('line', (line) => {
      const { msg_id } = JSON.parse(line).body
      count++
      if (msg_id) console.log(JSON.stringify({ dest: 'gateway', body: { in_reply_to: msg_id, count } }))
    })`,
  ],
}

/** Posts with a key. The answer has `replayed`. */
export async function postOnce(gateway, path, body, key, { headers, ...options } = {}) {
  const answer = await gateway.post(path, body, { headers: { 'idempotency-key': key, ...headers }, ...options })
  return { ...answer, replayed: answer.headers.get('idempotent-replayed') === 'true' }
}

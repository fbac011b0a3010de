// Sends 147 messages of 300 bytes to each process, and prints what the child itself made of them.
const gateway = process.env.LINEGATE_URL ?? 'http://127.0.0.1:8080'
const orders = Array.from({ length: 147 }, (_, index) => `${`order ${index + 1} `.padEnd(299, '.')}\n`).join('')

async function call(method, path, body) {
  const response = await fetch(`${gateway}/v1/processes/${path}`, { method, body })
  if (!response.ok) throw new Error(await response.text())
  return response.json()
}

for (const name of ['plain', 'paced', 'acked']) {
  const { accepted } = await call('POST', `${name}/messages?wait=delivered`, orders)
  // The child prints its counts when its input ends.
  await call('POST', `${name}/restart`)
  const { events } = await call('GET', `${name}/output?tail=10`)
  console.log(`${name}: written ${accepted}, ${events.findLast(({ stream }) => stream === 'stderr').text}`)
}

// The image's health check, since a slim image has no curl. It cannot know whether TLS is on, so it tries both.
import http from 'node:http'
import https from 'node:https'

// Where a Service is named linegate, Kubernetes sets the variable to tcp://HOST:PORT. The gateway ignores that too.
const port = process.env.LINEGATE_PORT?.replace(/^(tcp|udp|sctp):\/\/.*/, '')

// The certificate is for the public name, and not for loopback.
const probe = {
  host: '127.0.0.1',
  port: port || 8080,
  path: '/healthz',
  rejectUnauthorized: false,
}

const ask = (client) =>
  new Promise((resolve) => {
    client.get(probe, ({ statusCode }) => resolve(statusCode)).on('error', ({ message }) => resolve(message.trim()))
  })

const plain = await ask(http)
const answer = typeof plain === 'number' ? plain : await ask(https)
if (answer !== 200) console.error(`port ${probe.port} gave ${plain}; if the gateway has another, set LINEGATE_PORT`)
process.exit(answer === 200 ? 0 : 1)

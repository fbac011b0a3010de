// Copies all that a NATS server stores to plain data, and back. Bytes are kept as Latin-1 text, which stays readable.
import { jetstreamManager } from '@nats-io/jetstream'
import { connect, headers } from '@nats-io/transport-node'

async function manage(t, nats) {
  const client = await connect({ servers: nats.url, reconnect: false })
  t.teardown(() => client.close())
  return jetstreamManager(client)
}

export async function dumpStore(t, nats) {
  const manager = await manage(t, nats)
  const store = { streams: [], messages: [] }
  for await (const { config, state } of manager.streams.list()) {
    store.streams.push(config)
    for (let seq = state.first_seq; seq <= state.last_seq && state.messages > 0; seq++) {
      const message = await manager.streams.getMessage(config.name, { seq })
      if (!message) continue
      // A compare-and-set names a revision, which a copy does not have.
      const names = message.header.keys().filter((name) => !name.startsWith('Nats-Expected-'))
      store.messages.push({
        subject: message.subject,
        headers: Object.fromEntries(names.map((name) => [name, message.header.get(name)])),
        data: Buffer.from(message.data).toString('latin1'),
      })
    }
  }
  return store
}

export async function restoreStore(t, nats, { streams, messages }) {
  const manager = await manage(t, nats)
  for (const config of streams) await manager.streams.add(config)
  for (const message of messages) {
    const copied = headers()
    for (const [name, value] of Object.entries(message.headers)) copied.set(name, value)
    await manager.jetstream().publish(message.subject, Buffer.from(message.data, 'latin1'), { headers: copied })
  }
}

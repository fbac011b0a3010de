// One pool on several gateways, fed from JetStream.
import { readFileSync } from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'
import { AckPolicy, jetstreamManager, RetentionPolicy, StorageType } from '@nats-io/jetstream'
import { connect } from '@nats-io/transport-node'
import { inTurn, row } from './support/figures.js'
import { startLinegate, startNats, using } from './support/servers.js'
import { numberedLines, perSecond } from './support/workload.js'
import { JOBS_PER_REPLICA, replyRate, SLEEPER } from './workers.js'

const REPLICAS = 4
/** How many messages may be on their way to JetStream, and how many a consumer may hold. */
const WINDOW = 256
const MICROSECONDS_PER_TICK = 10_000

const startMember = (nats, node, processes) =>
  startLinegate({ cluster: { servers: [`nats://127.0.0.1:${nats.port}`], node }, processes })

async function until(port, name, condition) {
  for (; ; await pause(10)) {
    const status = await (await fetch(`http://127.0.0.1:${port}/v1/processes/${name}`)).json()
    if (condition(status)) return status
  }
}

export async function pool() {
  const worker = { command: [process.execPath, '-e', SLEEPER], pool: 'cluster', replicas: REPLICAS }
  const measure = async ({ port }) => {
    await until(port, 'three', ({ instances }) => instances === 3 * REPLICAS)
    return inTurn({
      ours: () => replyRate(port, 'three', 3 * REPLICAS * 3 * JOBS_PER_REPLICA),
      theirs: () => replyRate(port, 'one', REPLICAS * 3 * JOBS_PER_REPLICA),
    })
  }
  const samples = await using(startNats(), (nats) =>
    using(startMember(nats, 'a', { three: worker }), () =>
      using(startMember(nats, 'b', { three: worker }), () =>
        using(startMember(nats, 'c', { three: worker, one: worker }), measure),
      ),
    ),
  )
  const work = 'a pool on 3 gateways, each with 4 workers that sleep 100 ms'
  return [row({ work, unit: 'replies/s', ...samples, peer: 'on one gateway', target: 2.7 })]
}

/** From posting the lines until JetStream has none left. */
async function throughPool(port, { count, text }) {
  const response = await fetch(`http://127.0.0.1:${port}/v1/processes/main/messages`, { method: 'POST', body: text })
  if (!response.ok) throw new Error(`the lines were refused: ${await response.text()}`)
  const { ledger, redelivered } = await until(port, 'main', ({ ledger }) => ledger.stdin.pending === 0)
  if (ledger.stdin.delivered % count || ledger.stdin.dropped || redelivered)
    throw new Error(`lines were dropped or repeated: ${JSON.stringify({ ledger, redelivered })}`)
}

/** A work queue on disk, with each message confirmed to its producer and acknowledged by its consumer. */
async function openBareQueue({ port }) {
  const client = await connect({ servers: `127.0.0.1:${port}` })
  const manager = await jetstreamManager(client)
  const streams = manager.jetstream()
  const stream = { name: 'bare', subjects: ['bare'], retention: RetentionPolicy.Workqueue, storage: StorageType.File }
  await manager.streams.add(stream)
  await manager.consumers.add('bare', { durable_name: 'bare', ack_policy: AckPolicy.Explicit })
  const consumer = await streams.consumers.get('bare', 'bare')
  await consumer.consume({ max_messages: WINDOW, callback: (message) => message.ack() })
  return {
    async pass({ count, width, text }) {
      let next = 0
      const produce = async () => {
        while (next < count) await streams.publish('bare', text.subarray(next * width, ++next * width - 1))
      }
      await Promise.all(Array.from({ length: WINDOW }, produce))
      while ((await manager.streams.info('bare')).state.messages > 0) await pause(10)
    },
    stop: () => client.close(),
  }
}

/** The rate of `work`, and the CPU time that each message took in the processes of `pids`. */
async function costOf(work, count, pids) {
  const ticksOf = (pid) => {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
    return Number(fields[11]) + Number(fields[12])
  }
  const ticks = () => pids.reduce((sum, pid) => sum + ticksOf(pid), 0)
  const [began, before] = [performance.now(), ticks()]
  await work()
  return { rate: perSecond(count, began), cpu: ((ticks() - before) * MICROSECONDS_PER_TICK) / count }
}

export async function poolCeiling() {
  const lines = numberedLines(30_000)
  const main = { command: ['cat'], pool: 'cluster', ack: { window: WINDOW } }
  const { ours, theirs } = await using(startNats(), (nats) =>
    using(startMember(nats, 'a', { main }), (gateway) =>
      using(openBareQueue(nats), (bare) =>
        inTurn({
          ours: () => costOf(() => throughPool(gateway.port, lines), lines.count, [gateway.pid, nats.pid]),
          theirs: () => costOf(() => bare.pass(lines), lines.count, [process.pid, nats.pid]),
        }),
      ),
    ),
  )
  const samples = (key) => ({ ours: ours.map((one) => one[key]), theirs: theirs.map((one) => one[key]) })
  const peer = 'bare JetStream'
  return [
    row({
      work: 'a pool of one `cat`, with a window of 256',
      unit: 'messages/s',
      ...samples('rate'),
      peer,
      target: 0.5,
    }),
    row({ work: "the same, CPU time with NATS's", unit: 'µs a message', ...samples('cpu'), peer }),
  ]
}

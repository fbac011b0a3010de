// A gateway with storage is killed again and again, while senders, children and subscribers keep their own records.
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { balances, serve, tempFolder } from '../support/gateway.js'
import { compileWorker } from './chaos.js'
import { auditHandling, auditSubscriber, handledBy } from './kill-audit.js'
import { Resumer, Sender } from './kill-clients.js'
import { Random } from './random.js'

const SHELL_WORKER = ['sh', fileURLToPath(new URL('pool-worker.sh', import.meta.url))]
const SENDERS = ['a', 'b', 'c', 'd']
const LONGEST_LIFE_MS = 400

function processesIn(folder, seed) {
  const common = { log: 'none', stdin: { queue: '128KiB' } }
  return {
    // Without ack a message is delivered once it is read, so this child reads and records in one call.
    plain: { ...common, command: [join(folder, 'worker')], env: { SEED: String(seed) } },
    ack: { ...common, command: SHELL_WORKER, ack: { window: 8 } },
    keyed: { ...common, command: SHELL_WORKER, ack: { window: 2 }, replicas: 3 },
  }
}

export class Kills {
  /** What was seen to be wrong while it ran. The audit finds the rest. */
  problems = []
  count = 0

  /** `t` needs only a `teardown` method. */
  static async start(t, seed) {
    const kills = new Kills(tempFolder(t), seed)
    t.teardown(() => kills.gateway?.kill())
    await compileWorker(kills.folder)
    return kills
  }

  constructor(folder, seed) {
    this.folder = folder
    this.random = new Random(seed)
    this.config = { storage: { dir: 'data' }, processes: processesIn(folder, seed) }
    this.lanes = Object.keys(this.config.processes).map((name) => ({
      name,
      senders: SENDERS.map(
        (key, index) => new Sender(name, key, index % 2 === 0, new Random(`${seed} ${name} ${key}`)),
      ),
      subscriber: new Resumer(name),
    }))
  }

  /** Each gateway lives until every sender has had an answer, and then a little longer. Some die as they start. */
  async run(count) {
    for (const end = this.count + count; this.count < end && this.problems.length === 0; this.count++) {
      const gateway = await this.#boot()
      const senders = this.lanes.flatMap((lane) => lane.senders)
      const following = this.lanes.map(({ subscriber }) => subscriber.follow(gateway))
      if (this.count % 10 !== 3) await Promise.all(senders.map((sender) => sender.send(gateway)))
      const sending = senders.map(async (sender) => {
        while (await sender.send(gateway));
      })
      await Promise.all([pause(this.random.below(LONGEST_LIFE_MS)), this.count % 2 === 0 && this.#statuses()])
      await gateway.kill()
      await Promise.all([...sending, ...following])
      this.#readLog()
    }
  }

  /** Lets a last gateway work off what is pending. Gives each lane with its status and what its children handled. */
  async finish() {
    const gateway = await this.#boot()
    for (const { name, senders } of this.lanes) {
      for (const sender of senders) while (sender.isInDoubt && (await sender.send(gateway)));
      await gateway.until(({ ledger }) => ledger.stdin.pending === 0, name)
    }
    const statuses = await this.#statuses()
    const following = this.lanes.map(({ subscriber }) => subscriber.follow(gateway))
    for (const { subscriber } of this.lanes) await subscriber.catchUp(gateway)
    await gateway.stop()
    await Promise.all(following)
    this.#readLog()
    return this.lanes.map((lane) => ({
      ...lane,
      status: statuses[lane.name],
      handled: handledBy(this.folder, lane.name),
    }))
  }

  /** Returns every problem, in words. */
  audit(lanes) {
    return [...this.problems, ...lanes.flatMap((lane) => [...auditHandling(lane), ...auditSubscriber(lane)])]
  }

  async #boot() {
    this.gateway = await serve({ teardown() {} }, this.config, { folder: this.folder })
    return this.gateway
  }

  async #statuses() {
    const { processes } = (await this.gateway.get('/v1/processes')).json
    for (const { name, ledger } of processes.filter((status) => !balances(status))) {
      this.problems.push(`the ledger of ${name} did not balance: ${JSON.stringify(ledger)}`)
    }
    return Object.fromEntries(processes.map((status) => [status.name, status]))
  }

  #readLog() {
    const { log, stderr } = this.gateway
    const errors = log.items.filter((line) => /"level":"(error|fatal)"/.test(line))
    for (const text of [...errors, stderr].filter(Boolean)) this.problems.push(`the gateway said: ${text}`)
  }
}

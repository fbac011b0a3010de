import type { Exchange } from '../child/protocol.js'
import { GatewayError } from '../core/errors.js'
import { OPEN_GRANT } from '../gateway/access.js'
import type { Gateway } from '../gateway/gateway.js'
import type { Idempotency } from '../input/idempotency.js'
import { messagesIn } from '../lines/frames.js'
import type { Capabilities } from '../process/process.js'
import { capabilityOf } from '../process/process.js'
import type { KeyedCall } from '../routing/keyed-clients.js'
import type { Call, Handlers } from './link/calls.js'
import { receivedKey } from './link/idempotency.js'
import { statusForPeers } from './nats/peer-status.js'
import type { OwnedProcess } from './process/owned.js'
import { PeerInputs } from './process/peer-inputs.js'
import type { Registry } from './process/registry.js'
import { receiveDelivery } from './routing/inbound.js'

const DONE = { value: undefined }

/** What this gateway does for the others. The gateway that a client reached has already checked its token. */
export function handlersFor(gateway: Gateway, registry: () => Registry): Handlers {
  const { router } = gateway
  const inputs = new PeerInputs()
  const own = (name: string): OwnedProcess => {
    const process = registry().owned.get(name)
    if (process) return process
    throw new GatewayError('unreachable', `${name} has just left the gateway that had it. Try again.`)
  }
  const part = <K extends keyof Capabilities>(name: string, key: K): Capabilities[K] => capabilityOf(own(name), key)
  const done = async (work: unknown): Promise<typeof DONE> => {
    await work
    return DONE
  }
  return {
    status({ name, report }, { from }) {
      const process = own(name)
      if (process.archiver) process.follow(from, report, false)
      return { value: statusForPeers(process.status()) }
    },
    details: ({ name }) => ({ value: own(name).details() }),
    control: ({ name, action }) => done(own(name).control(action)),
    signal: ({ name, signal }) => done(part(name, 'signals').send(signal)),
    send: ({ name, count, idempotency, ...options }, call) =>
      done(
        part(name, 'messages').send(messagesIn(call.body, count), {
          ...options,
          idempotency: idempotency && receivedKey(idempotency, call),
        }),
      ),
    scale: ({ name, count }) => done(part(name, 'replicas').scale(count)),
    listDeadMessages: async ({ name }) => ({
      ...DONE,
      body: Buffer.from(JSON.stringify(await part(name, 'deadLetters').list())),
    }),
    retryDeadMessages: async ({ name, ids }) => ({ value: await part(name, 'deadLetters').retry(ids) }),
    clearDeadMessages: async ({ name }) => ({ value: await part(name, 'deadLetters').clear() }),
    write: async ({ name }, { body }) => ({ value: await part(name, 'stdin').write(body) }),
    flush: async ({ name, timeout }) => ({ value: await part(name, 'stdin').flush(timeout) }),
    closeInput: async ({ name, timeout }) => ({ value: await part(name, 'stdin').close(timeout) }),
    setFlushMode: ({ name, mode }) => done(part(name, 'stdin').setFlushMode(mode)),
    request: ({ name, count, idempotency, ...spec }, call) =>
      replyOf(
        part(name, 'messages').request({
          ...spec,
          idempotency: idempotency && receivedKey(idempotency, call),
          messages: messagesIn(call.body, count),
        }),
        call,
      ),
    async page({ name, query }, call) {
      const hangUp = new AbortController()
      call.onCancel = () => hangUp.abort()
      return { ...DONE, body: await part(name, 'history').page(query, hangUp.signal) }
    },
    follow: ({ name, report, summon }, { from }) => ({ value: own(name).follow(from, report, summon) }),
    openFeed: (args, call) => inputs.serve(args, call, () => own(args.name).stdio),
    feed: (args, call) => inputs.take(args, call),
    ship: (args, call) =>
      gateway.isClosing && !router.book.ownerOf(args.address)
        ? { value: { reason: 'exited', detail: `the gateway of "${args.address}" is stopping` } }
        : receiveDelivery(router, args, call),
    ask: ({ address, timeout, idempotency }, call) =>
      replyOf(
        idempotency
          ? router.keyed.request(keyedCall(address, idempotency, call), call.body, timeout)
          : router.rest.request(address, call.body, OPEN_GRANT, timeout),
        call,
      ),
    tell: async ({ address, count, awaitFor, idempotency }, call) => ({
      value: await router.keyed.send(keyedCall(address, idempotency, call), messagesIn(call.body, count), awaitFor),
    }),
    deadLetters: () => ({ value: router.deadLetters.list() }),
    poolPart: ({ name }) => ({ value: registry().pools.all.get(name)?.part }),
    poolDetails: ({ name }) => ({ value: registry().pools.all.get(name)?.member?.details() }),
    poolCommand: ({ name, command }) => done(registry().pools.all.get(name)?.member?.execute(command)),
    poolOutcomes: ({ outcomes }) => done(registry().pools.callers.take(outcomes)),
    shutdown({ cause }) {
      if (gateway.config.cluster?.followShutdown) gateway.requestShutdown(0, cause)
      return DONE
    },
  }
}

function keyedCall(address: string, idempotency: Idempotency, call: Call): KeyedCall {
  return { address, reach: OPEN_GRANT, idempotency: receivedKey(idempotency, call), isRelayed: true }
}

async function replyOf(exchange: Exchange, call: Call): Promise<typeof DONE & { body: Buffer | undefined }> {
  call.onCancel = () => exchange.abandon()
  return { ...DONE, body: await exchange.reply }
}

import { OPEN_GRANT } from '../access.js'
import { GatewayError } from '../errors.js'
import type { Gateway } from '../gateway.js'
import type { Exchange } from '../process/process.js'
import { messagesIn } from './frames.js'
import type { Call, Handlers } from './link/calls.js'
import { Feeds } from './process/feeds.js'
import type { HomeProcess } from './process/home.js'
import { receiveShipment } from './routing/arrivals.js'

const DONE = { value: undefined }

/** What this gateway does for the others. The gateway that a client reached has already checked its token. */
export function handlersFor(gateway: Gateway, homeOf: (name: string) => HomeProcess | undefined): Handlers {
  const { router } = gateway
  const feeds = new Feeds()
  const home = (name: string): HomeProcess => {
    const process = homeOf(name)
    if (process) return process
    throw new GatewayError('unreachable', `${name} has just left the gateway that had it. Try again.`)
  }
  const done = async (work: unknown): Promise<typeof DONE> => {
    await work
    return DONE
  }
  return {
    status({ name, report }, { from }) {
      const process = home(name)
      if (process.archiver) process.follow(from, report, false)
      return { value: process.status() }
    },
    control: ({ name, action }) => done(home(name).control(action)),
    signal: ({ name, signal }) => done(home(name).signal(signal)),
    send: ({ name, count, awaitFor }, { body }) => done(home(name).send(messagesIn(body, count), awaitFor)),
    write: async ({ name }, { body }) => ({ value: await home(name).write(body) }),
    flush: async ({ name, timeout }) => ({ value: await home(name).flush(timeout) }),
    closeInput: async ({ name, timeout }) => ({ value: await home(name).closeInput(timeout) }),
    setFlushMode: ({ name, mode }) => done(home(name).setFlushMode(mode)),
    request: ({ name, count, ...spec }, call) =>
      replyOf(home(name).request({ ...spec, messages: messagesIn(call.body, count) }), call),
    async page({ name, query }, call) {
      const hangUp = new AbortController()
      call.onCancel = () => hangUp.abort()
      return { ...DONE, body: await home(name).page(query, hangUp.signal) }
    },
    follow: ({ name, report, summon }, { from }) => ({ value: home(name).follow(from, report, summon) }),
    openFeed: (args, call) => feeds.serve(args, call, () => home(args.name).instance),
    feed: (args, call) => feeds.take(args, call),
    ship: (args, call) =>
      gateway.isClosing && !router.book.ownerOf(args.address)
        ? { value: { reason: 'exited', detail: `the gateway of "${args.address}" is stopping` } }
        : receiveShipment(router, args, call),
    ask: ({ address, timeout }, call) => replyOf(router.rest.request(address, call.body, OPEN_GRANT, timeout), call),
    deadLetters: () => ({ value: router.deadLetters.list() }),
    shutdown({ cause }) {
      if (gateway.config.cluster?.followShutdown) gateway.requestShutdown(0, cause)
      return DONE
    },
  }
}

async function replyOf(exchange: Exchange, call: Call): Promise<typeof DONE & { body: Buffer | undefined }> {
  call.onCancel = () => exchange.abandon()
  return { ...DONE, body: await exchange.reply }
}

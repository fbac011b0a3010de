import type { Client, LogEvent } from '../../client/index.js'
import type { ReadOptions, SubscribeOptions } from '../../client/types.js'

const PAGE_LIMIT = 10_000

/** Counts the lines, because a busy child would always have another page. Returns where a follower goes on. */
export async function* lastLines(
  client: Client,
  name: string,
  start: ReadOptions & { tail: number },
): AsyncGenerator<LogEvent, ReadOptions> {
  let wanted = start.tail
  let page = await client.output(name, { ...start, limit: PAGE_LIMIT })
  while (page.events.length > 0) {
    for (const event of page.events) {
      if (event.type === 'line' && wanted-- === 0) return { after: event.seq - 1, epoch: page.epoch }
      yield event
    }
    page = await client.output(name, { after: page.next, epoch: page.epoch, streams: start.streams, limit: PAGE_LIMIT })
  }
  return { after: page.next, epoch: page.epoch }
}

/** Subscribes, and says when the connection is lost and when it is back. */
export async function* follow(
  client: Client,
  name: string,
  options: SubscribeOptions,
  notify: (message: string) => void,
): AsyncGenerator<LogEvent, void> {
  let lost = false
  const onDisconnect = (cause: Error): void => {
    lost = true
    notify(`Reconnecting. ${cause.message}`)
  }
  for await (const event of client.subscribe(name, { ...options, onDisconnect })) {
    if (event.type !== 'hello') yield event
    else if (lost) notify('Reconnected.')
  }
}

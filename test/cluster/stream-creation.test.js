// Before 2.9.15, NATS crashes if it is asked for a message of a stream that it is still creating.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import { needsNats, startCable, startGateway, startNats } from '../support/nats.js'
import { Inbox } from '../support/socket.js'
import { eventually } from '../support/wait.js'

const STREAM = 'linegate_default_out_echo'
const CREATE = `STREAM.CREATE.${STREAM}`
const REQUEST = new RegExp(`PUB \\$JS\\.API\\.(\\S+?)\\.${STREAM}`, 'g')

/** Makes the server stop in the middle of creating the stream: one of the files that it writes is a named pipe. */
function holdCreation(nats) {
  const folder = join(nats.folder, 'store/jetstream/$G/streams', STREAM)
  const pipe = join(folder, 'meta.sum')
  mkdirSync(folder, { recursive: true })
  execFileSync('mkfifo', [pipe])
  return { reached: () => eventually(() => existsSync(join(folder, 'meta.inf'))), release: () => readFile(pipe) }
}

t.test('a subscriber that waits while the stream is being created gets its lines', needsNats(), async (t) => {
  const nats = await startNats(t)
  const creation = holdCreation(nats)
  const requests = new Inbox()
  const record = (text) => {
    for (const [, request] of text.matchAll(REQUEST)) requests.add(request)
    return text
  }
  // The owner's tries are refused until the subscriber is there, as when it has just come back from an outage.
  let mayCreate = false
  let requestsBefore
  const postpone = (text) => {
    if (!mayCreate) return text.replace(CREATE, CREATE.replace('echo', 'none'))
    if (text.includes(CREATE)) requestsBefore ??= requests.items.length
    return text
  }
  const [a, b] = await Promise.all([
    startGateway(t, await startCable(t, nats, postpone), 'a', { echo: { command: ['cat'] } }),
    startGateway(t, await startCable(t, nats, record), 'b'),
  ])
  await b.untilState('running', 'echo')
  await a.post('echo/requests', 'early')
  const socket = await b.socket('echo/stream?after=0')

  mayCreate = true
  await creation.reached()
  await requests.first(requestsBefore + 1)
  t.notOk(requests.items.includes('STREAM.MSG.GET'), 'no message is asked for while there is none')
  await creation.release()
  t.same(await socket.first(1), ['early'])
})

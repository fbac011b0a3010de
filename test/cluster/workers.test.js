// Replicas, keys and dead letters, through a gateway that does not run them.
import { writeFileSync } from 'node:fs'
import t from 'tap'
import { needsNats, startGateways, startNats } from '../support/nats.js'

/** `hold…` waits for a file of that name, and `bad…` crashes until the file `mended` exists. */
const command = `while read -r line; do
  case $line in
    hold*) until [ -e "$line" ]; do sleep 0.02; done ;;
    bad*) [ -e mended ] || exit 1 ;;
    quit) echo "$LINEGATE_REPLICA $line"; exit 0 ;;
  esac
  echo "$LINEGATE_REPLICA $line"
done`
const pool = (settings) => ({ command, replicas: 2, ack: { attempts: 1 }, backoff: { min: '1ms' }, ...settings })
const linesIn = (events) => events.filter(({ type }) => type === 'line')
const jobOf = ({ text }) => text.split(' ')[1]

t.test('workers through a second gateway', needsNats(), async (t) => {
  const { owner, other } = await startGateways(t, await startNats(t), {
    owner: {
      scaled: pool(),
      keyed: pool(),
      poisoned: pool(),
      ending: pool({ restart: 'never' }),
      one: { command },
      job: { command, schedule: '0 0 29 2 *', maxRuntime: '10ms' },
    },
    other: {},
  })
  const create = (file) => writeFileSync(`${owner.folder}/${file}`, '')

  await t.test('a cause and the next run are in the status', async (t) => {
    await other.post('job/start')
    const status = await other.untilState('failed', 'job')
    t.match(status, { lastExit: { cause: 'runtime' }, nextRun: /-02-2[89]T/, skippedRuns: 0 })
  })

  await t.test('scale changes the replicas in the status, and refusals come through', async (t) => {
    t.equal((await other.post('scaled/scale', { replicas: 3 })).status, 200)
    const { replicas, instances } = await other.status('scaled')
    t.same([instances, replicas.map(({ replica }) => replica)], [3, [0, 1, 2]])
    t.same(replicas, (await owner.status('scaled')).replicas)
    t.equal((await other.post('scaled/scale', { replicas: 100_000 })).status, 400)
    t.equal((await other.post('one/scale', { replicas: 2 })).json.code, 'not_replicated')
    t.equal((await other.post('scaled/stdin', 'x')).json.code, 'replicated')
  })

  await t.test('a key keeps its order, from REST and from a WebSocket', async (t) => {
    const socket = await other.socket('keyed/stream?format=json')
    await other.post('keyed/messages?key=k', 'hold-k')
    await other.post('keyed/messages?key=k', 'second')
    socket.send({ type: 'send', text: 'third', key: 'k' })
    await other.until(({ ledger }) => ledger.stdin.sent === 3, 'keyed')
    const asked = other.post('keyed/requests?key=k', 'fourth')
    await other.until(({ requests }) => requests.waiting + requests.open === 1, 'keyed')
    await other.post('keyed/messages?wait=delivered', 'free')
    create('hold-k')
    t.match((await asked).text, /fourth/)
    await socket.find(({ text }) => text?.endsWith('fourth'))
    const lines = linesIn(socket.items)
    t.same(lines.map(jobOf), ['free', 'hold-k', 'second', 'third', 'fourth'])
    t.same(
      lines.map(({ replica }) => replica),
      lines.map(({ text }) => Number(text[0])),
      'each live line names the replica that printed it',
    )
  })

  await t.test('dead letters are listed, retried and cleared', async (t) => {
    const list = async () => (await other.get('poisoned/dead-letters')).json.deadLetters
    await other.post('poisoned/messages?key=k', 'bad1\nbad2\nbad3')
    await other.until(({ deadLetters }) => deadLetters === 3, 'poisoned')
    const letters = await list()
    t.match(
      letters,
      ['bad1', 'bad2', 'bad3'].map((text) => ({ text, key: 'k', reason: 'attempts' })),
    )
    create('mended')
    t.equal((await other.post('poisoned/dead-letters/retry', { ids: [999] })).status, 404)
    t.match(await other.post('poisoned/dead-letters/retry', { ids: [letters[1].id] }), { json: { accepted: 1 } })
    t.match(await other.lines(1, 'poisoned'), [/ bad2$/])
    t.same((await other.request('DELETE', 'poisoned/dead-letters')).json, { cleared: 2 })
    t.same(await list(), [])
  })

  await t.test('a raw stream ends with the last replica, and stored events are as the owner has them', async (t) => {
    const raw = await other.socket('ending/stream')
    const live = await other.socket('ending/stream?format=json')
    await other.post('ending/messages', 'quit')
    await live.find(({ state }) => state === 'exited')
    await other.post('ending/messages', 'more\nquit')
    t.match(await raw.closed, { code: 1000 })
    t.same(
      raw.items.map((text) => jobOf({ text })),
      ['quit', 'more', 'quit'],
    )
    const page = async (gateway) => (await gateway.get('ending/output?after=0')).json.events
    const events = await page(owner)
    await live.find(({ seq }) => seq === events.at(-1).seq)
    await owner.kill()
    await other.untilState('unreachable', 'ending')
    t.same(await page(other), events)
    t.same([...new Set(linesIn(events).map(({ replica }) => replica))].sort(), [0, 1])
  })
})

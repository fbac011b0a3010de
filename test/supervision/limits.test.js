import t from 'tap'
import { serve } from '../support/gateway.js'
import { endsRun, eventsOfRuns, gate, openGate } from '../support/runs.js'

/** A shell that holds about `mebibytes` in a variable. */
const hog = (mebibytes) => `held=$(head -c ${mebibytes * 2 ** 20} /dev/zero | tr '\\0' x); while sleep 600; do :; done`
const limited = (command, settings) => ({
  command,
  maxMemory: '24MiB',
  restart: 'never',
  stop: { grace: 0 },
  ...settings,
})
const initialize = {
  jsonrpc: '2.0',
  id: 1,
  method: 'initialize',
  params: { protocolVersion: '2025-06-18', capabilities: {}, clientInfo: { name: 'test', version: '1' } },
}

const processes = {
  small: limited(hog(1)),
  large: limited(hog(30)),
  family: limited(`for n in 1 2 3 4 5; do sleep 0.2; (${hog(5)}) & done; wait`),
  orphaned: limited(`( (${hog(30)}) & ); exec cat`),
  growing: limited(`[ -e grown ] && exec cat; ${gate('grow')}; touch grown; ${hog(30)}`, { restart: 'on-failure' }),
  pool: limited(`[ $LINEGATE_REPLICA = 0 ] && exec cat; ${hog(30)}`, { replicas: 2 }),
  slow: { command: ['cat'], maxRuntime: '100ms', maxRestarts: 1 },
  quick: { command: ['true'], maxRuntime: '1h' },
  unready: { command: ['cat'], maxRuntime: '100ms', ready: { line: 'never' }, restart: 'never' },
  own: { command: ['cat'], mode: 'per-connection', maxRuntime: '100ms' },
  session: { command: 'cat > /dev/null', protocol: 'mcp', start: 'demand', maxRuntime: '100ms', restart: 'never' },
  later: { command: ['cat'], restart: 'never' },
}
const gateway = await serve(t, { processes })

t.test('a run with too much memory has failed, whichever of its processes hold it', async (t) => {
  for (const name of ['large', 'family', 'orphaned']) {
    const { lastExit } = await gateway.untilState('failed', name)
    t.match(lastExit, { cause: 'memory', error: /^used \d+MiB, which is over 24MiB;/ }, name)
  }
  const { replicas } = await gateway.until(({ lastExit }) => lastExit?.cause === 'memory', 'pool')
  t.match(replicas, [{ state: 'running' }, { state: 'failed' }])
  t.match(await gateway.status('small'), { state: 'running', run: 1 })
})

t.test('its pending messages go to the next run', async (t) => {
  await gateway.post('growing/messages', 'one\ntwo')
  openGate(gateway, 'grow')
  t.same(await gateway.lines(2, 'growing'), ['one', 'two'])
  t.match(await gateway.status('growing'), { run: 2, lastExit: { cause: 'memory' } })
})

t.test('a run that lasts too long has failed, whatever its exit code', async (t) => {
  const ends = (await eventsOfRuns(gateway, 'slow', 2)).filter(endsRun)
  const end = { code: 0, cause: 'runtime', error: /^ran for over 100ms/ }
  t.match(ends, [
    { state: 'backoff', ...end },
    { state: 'failed', ...end },
  ])
  t.equal((await gateway.untilState('failed', 'unready')).lastExit.cause, 'runtime')
  t.equal((await gateway.untilState('exited', 'quick')).lastExit.cause, undefined)
})

t.test("a connection's child and a session's child have the limits too", async (t) => {
  t.equal((await (await gateway.socket('own/stream')).closed).code, 1011)
  const headers = { accept: 'application/json, text/event-stream' }
  t.match((await gateway.post('session/mcp', initialize, { headers })).text, 'ran for over 100ms')
})

t.test('a reload brings a limit', async (t) => {
  gateway.writeConfig({ processes: { ...processes, later: { ...processes.later, maxRuntime: '50ms' } } })
  await gateway.post('/v1/reload')
  t.equal((await gateway.untilState('failed', 'later')).lastExit.cause, 'runtime')
})

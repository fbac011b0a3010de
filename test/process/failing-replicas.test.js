import t from 'tap'
import { serve } from '../support/gateway.js'

const ECHO = 'while read -r line; do [ "$line" = crash ] && exit 1; echo "$LINEGATE_REPLICA $line"; done'
const pool = (settings) => ({ command: ECHO, ack: true, log: 'none', backoff: { min: '1ms', max: '1ms' }, ...settings })
/** For each way of not coming up: the settings before a reload, and what the reload changes. */
const BROKEN = {
  crashes: [{ maxRestarts: null }, { command: 'exit 1', backoff: { min: '1ms', max: '200ms' } }],
  leaves: [{}, { command: 'exit 0' }],
  unready: [{ restart: 'never' }, { ready: { line: 'never printed', timeout: '50ms' } }],
  missing: [{}, { command: ['./no-such-program'] }],
  rpc: [{ protocol: 'jsonrpc', ack: false, restart: 'never' }, { command: 'sleep 0.1; exit 1' }],
}
const processes = {
  ...Object.fromEntries(Object.entries(BROKEN).map(([name, [before]]) => [name, pool({ replicas: 3, ...before })])),
  shrinks: pool({
    command: `[ $LINEGATE_REPLICA = 0 ] && { until [ -e fail ]; do sleep 0.02; done; exit 1; }; touch fail; ${ECHO}`,
    replicas: { min: 1, max: 2, idle: '200ms' },
    restart: 'never',
  }),
  ignores: pool({ command: 'exit 0', replicas: { min: 0, max: 1 } }),
  once: pool({ command: 'read -r line; echo "$line"', replicas: { min: 0, max: 1 } }),
  deaf: pool({
    command: `[ $LINEGATE_REPLICA = 0 ] && { read -r line; exec <&-; echo "0 $line"; exec sleep 600; }; ${ECHO}`,
    replicas: 2,
    stop: { grace: '10ms' },
  }),
  closes: pool({
    command: `[ $LINEGATE_REPLICA = 0 ] && { read -r line; exec <&-; sleep 0.4; echo "0 $line"; exec sleep 600; }; ${ECHO}`,
    replicas: 1,
    ack: { window: 3 },
    stop: { grace: '10ms' },
  }),
  stopped: pool({ replicas: 2 }),
  proven: pool({ ack: { attempts: 1 }, maxRestarts: 2 }),
}
const gateway = await serve(t, { processes })
const reload = (name, change) => {
  processes[name] = { ...processes[name], ...change }
  gateway.writeConfig({ processes })
  return gateway.post('/v1/reload')
}

for (const [name, [, change]] of Object.entries(BROKEN)) {
  t.test(`a rollout ends at the first replica that does not come up: ${name}`, async (t) => {
    const before = await gateway.until(({ replicas }) => replicas.every(({ state }) => state === 'running'), name)
    t.same((await reload(name, change)).json.changed, [name])
    t.same((await gateway.status(name)).replicas.slice(1), before.replicas.slice(1))
    await gateway.post(`${name}/stop`)
  })
}

t.test('a range that shrinks keeps a replica that works, and not one that has failed', async (t) => {
  await gateway.post('shrinks/messages?wait=delivered', 'a\nb')
  const { replicas } = await gateway.until(({ replicas }) => replicas.length === 1, 'shrinks')
  t.match(replicas, [{ replica: 1, state: 'running' }])
})

t.test('a range replaces a replica that exits after work, and not one that ignores it', async (t) => {
  t.equal((await gateway.post('once/messages?wait=delivered', 'a\nb\nc')).status, 200)
  await gateway.post('ignores/messages', 'a')
  const status = await gateway.until(({ run, ledger }) => run > 1 || ledger.stdin.dropped > 0, 'ignores')
  t.match(status, { state: 'exited', run: 1 })
})

t.test('what a replica with a closed stdin was given goes to another', async (t) => {
  const ask = async () => (await gateway.post('deaf/requests?timeout=20s', 'x')).text
  while ((await ask()) !== '0 x\n');
  t.same([await ask(), await ask(), await ask()], Array(3).fill('1 x\n'))
  t.match(await gateway.status('deaf'), { instances: 2, redelivered: 0, ledger: { stdin: { pending: 0, dropped: 0 } } })
  await gateway.post('deaf/stop')
})

t.test('so does what was in its pipe already', async (t) => {
  await gateway.post('closes/messages?key=k', 'a\nb\nc')
  await gateway.lines(1, 'closes')
  await gateway.post('closes/scale', { replicas: 2 })
  t.same(await gateway.lines(3, 'closes'), ['0 a', '1 b', '1 c'])
  t.match((await gateway.post('closes/stop')).json, { redelivered: 0, ledger: { stdin: { delivered: 3, dropped: 0 } } })
})

t.test('replicas that were stopped stay stopped through reloads, and keep their number', async (t) => {
  await gateway.post('stopped/scale', { replicas: 3 })
  await gateway.post('stopped/stop')
  for (const VERSION of ['2', '3']) await reload('stopped', { command: `echo ${VERSION}; ${ECHO}` })
  t.match(await gateway.status('stopped'), { state: 'stopped', run: 3 })
  t.equal((await gateway.post('stopped/start')).json.instances, 3)
  t.same(await gateway.lines(3, 'stopped'), ['3', '3', '3'])
})

t.test('answers from before a reload do not excuse a program that fails on everything', async (t) => {
  await gateway.post('proven/messages?wait=delivered', 'a')
  await reload('proven', { command: 'read -r line; exit 1' })
  await gateway.post('proven/messages', 'a\n'.repeat(10))
  const { drops } = await gateway.until(({ ledger }) => ledger.stdin.pending === 0, 'proven')
  t.match(drops.stdin, { attempts: 3, exited: 7 })
})

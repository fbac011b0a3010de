// How gateways come to agree on a pool, at a start and at a reload.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { dumpStore } from '../../released/jetstream.js'
import { configFile, one } from '../../support/config.js'
import { runCli, serveArgs, serveOne, tempFolder } from '../../support/gateway.js'
import { needsNats, numbers, startCable, startGateway, startNats, untilReady } from '../../support/nats.js'
import { workersIn } from '../../support/pools.js'
import { eventually } from '../../support/wait.js'

const pooled = (settings) => ({ command: ['cat'], pool: 'cluster', ...settings })

t.test('settings that a pool cannot have', async (t) => {
  const { problems } = configFile(t)
  for (const [setting, why] of [
    ['protocol: jsonrpc', 'needs protocol: lines'],
    ['protocol: routed', 'needs protocol: lines'],
    ['protocol: mcp', 'needs protocol: lines'],
    ['mode: per-connection', 'needs mode: shared'],
    ['framing: content-length', 'needs framing: lines'],
    ['start: demand', 'cannot start on demand'],
    ['schedule: "* * * * *"', 'cannot go with schedule'],
  ]) {
    t.match(problems(one(`pool: cluster\n    ${setting}`)).join('\n'), `processes.calc.pool: ${why}`)
  }
  t.match(problems(one('pool: cluster\n    stdout: { framing: bytes }'))[0], 'needs stdout.framing: lines')
  t.match(problems(one('pool: true'))[0], /processes.calc.pool: .*cluster/)
})

t.test('a pool needs a cluster', async (t) => {
  const start = await runCli(['serve', '--port', '0', '--pool', 'cluster', '--', 'cat'])
  t.match(start, { code: 2, stderr: 'processes.main.pool: needs a cluster' })
  const gateway = await serveOne(t, ['cat'])
  gateway.writeConfig({ processes: { main: pooled() } })
  t.match((await gateway.post('/v1/reload')).json, { statusCode: 400, message: 'processes.main.pool: needs a cluster' })
})

t.test('gateways of one cluster', needsNats(), async (t) => {
  const nats = await startNats(t)
  const workers = workersIn(t)
  const always = { jobs: pooled(), plain: { command: ['cat'] } }
  const [a, b] = await Promise.all([startGateway(t, nats, 'a', always), startGateway(t, nats, 'b')])
  await b.until(({ pool }) => pool?.nodes.length === 1, 'jobs')
  const configOf = (node, processes) => ({ cluster: { servers: [nats.url], node }, processes })
  const reload = async (gateway, processes) => {
    gateway.writeConfig(gateway === a ? configOf('a', { ...always, ...processes }) : configOf('b', processes))
    return (await gateway.post('/v1/reload')).json
  }
  const streamsOf = async (name) => (await dumpStore(t, nats)).streams.filter((one) => one.name.endsWith(`_${name}`))
  const untilGone = (name) => eventually(async () => (await b.get(name)).status === 404)

  await t.test('a conflict names the key, at a start and at a reload', async (t) => {
    const differing = pooled({ ack: { attempts: 5, line: '^ok' }, stdin: { queue: '1MiB' } })
    const file = join(tempFolder(t), 'linegate.yaml')
    for (const [processes, ...errors] of [
      [
        { jobs: differing },
        'processes.jobs.ack.attempts: is 5 here and 3 on the gateway "a"',
        'processes.jobs.ack.line: is ',
        'processes.jobs.stdin.queue: is 1MiB here and 32MiB on the gateway "a"',
      ],
      [
        { jobs: { command: ['cat'] }, plain: pooled() },
        'processes.jobs.pool: the gateway "a" runs "jobs" as a pool',
        'processes.plain.pool: it is no pool elsewhere',
      ],
    ]) {
      writeFileSync(file, JSON.stringify(configOf('c', processes)))
      const start = await runCli(['serve', '--port', '0', '--config', file])
      const refusal = await reload(b, processes)
      t.same([start.code, refusal.statusCode], [2, 400])
      for (const error of errors) for (const text of [start.stderr, refusal.message]) t.match(text, error)
    }
    t.same((await b.status('jobs')).pool.nodes, ['a'])
    t.equal((await b.post('jobs/requests', 'still')).text, 'still\n')
  })

  await t.test('of two that start together and differ, one is refused', async (t) => {
    const start = (attempts) => startGateway(t, nats, `rival${attempts}`, { raced: pooled({ ack: { attempts } }) })
    const results = await Promise.allSettled([1, 2].map(start))
    t.match(results.flatMap(({ reason }) => reason?.message ?? []).join(), 'processes.raced.ack.attempts: is ')
    t.equal(results.filter(({ value }) => value).length, 1)
  })

  await t.test('--pool joins, with settings of its own', async (t) => {
    const flags = ['--nats', nats.url, '--node', 'c', '--name', 'jobs', '--pool', 'cluster', '--replicas', '2']
    const c = await serveArgs(t, [...flags, '--', 'cat', '-u'])
    t.same((await b.until(({ instances }) => instances === 3, 'jobs')).pool.nodes, ['a', 'c'])
    t.equal(await c.stop(), 0)
  })

  await t.test('reloads add, change and remove a pool, and lose nothing', async (t) => {
    t.match(await reload(a, { moved: workers.on('a') }), { added: ['moved'] })
    t.match(await reload(b, { moved: workers.on('b') }), { added: ['moved'] })
    const jobs = numbers(1, 400)
    await b.post('moved/stop')
    t.equal((await b.post('moved/messages', jobs.join('\n'))).status, 202)
    await b.post('moved/start')
    t.match(await reload(b, { moved: workers.on('b2', { replicas: 2 }) }), { changed: ['moved'] })
    t.match(await reload(a, {}), { removed: ['moved'] })
    const status = await a.until(({ ledger }) => ledger.stdin.pending === 0, 'moved')
    t.match(status, { pool: { nodes: ['b'] }, ledger: { stdin: { delivered: 400, dropped: 0 } } })
    const answers = await a.lines(400, 'moved')
    t.same(answers.map((text) => text.split(' ')[1]).sort(), jobs.sort())

    const alone = { start: 'manual', stdin: { queue: '1MiB' } }
    t.match(await reload(b, { moved: workers.on('b', alone) }), { changed: ['moved'] })
    await a.until(({ limits }) => limits.queue === 2 ** 20, 'moved')
    await reload(b, { moved: workers.on('b', { ...alone, stdout: { history: '2MiB' } }) })
    t.equal((await b.status('moved')).limits.history, 2 * 2 ** 20, 'the status follows a change of its own settings')
    await b.post('moved/stop')
    await a.post('moved/messages', 'kept')
    const ordinary = { moved: { command: ['cat'] } }
    t.match(await reload(b, ordinary), { statusCode: 400, message: /processes.moved.pool: .* still has messages/ })
    t.match(await reload(b, {}), { removed: ['moved'] })
    t.match(await a.status('moved'), { state: 'stopped', ledger: { stdin: { pending: 1 } } })
    t.match(await reload(a, ordinary), { statusCode: 400, message: /still has messages/ })

    await reload(a, { moved: workers.on('a') })
    await a.until(({ ledger }) => ledger.stdin.pending === 0, 'moved')
    t.same(workers.begun('kept'), ['a'])
    const subscriber = await b.socket('moved/stream?format=json')
    t.equal((await streamsOf('moved')).length, 5)
    await reload(a, {})
    await untilGone('moved')
    t.same(await streamsOf('moved'), [], 'an empty pool goes')
    t.match(await subscriber.closed, { code: 1001 })
  })

  await t.test('a reload makes a pool of a process, and the reverse', async (t) => {
    for (const pool of [undefined, 'cluster', undefined]) {
      t.notOk((await reload(a, { turned: { command: ['cat'], pool } })).statusCode)
      await b.until((status) => status.state === 'running' && 'pool' in status === Boolean(pool), 'turned')
      for (const gateway of [a, b]) t.equal((await gateway.post('turned/requests', 'x')).text, 'x\n')
    }
  })

  await t.test('a conflict that a start without NATS could not see is logged', async (t) => {
    await reload(a, { other: pooled() })
    const cable = await startCable(t, nats)
    cable.cut()
    const late = await startGateway(t, cable, 'late', {
      jobs: { command: ['cat'] },
      other: pooled({ ack: { attempts: 9 } }),
    })
    cable.mend()
    await a.log.find((line) => /processes.jobs.pool: the gateway \\?"late/.test(line))
    await late.log.find((line) => line.includes('taking no work: processes.other.ack.attempts'))
    await untilReady(late, 503)
    t.equal(await late.metric('linegate_pool_fault', { process: 'other' }), 1)
    t.same(
      (await b.get('other')).json.replicas.filter(({ node }) => node === 'late'),
      [],
    )
  })
})

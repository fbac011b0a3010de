// What each release offered in a cluster, and left in JetStream, still holds.
import t from 'tap'
import { ROOT } from '../support/gateway.js'
import { needsNats, startGateway, startNats, untilReady } from '../support/nats.js'
import { eventually } from '../support/wait.js'
import { lostData } from './compare.js'
import { fixture, stillHolds, versions } from './fixtures.js'
import { dumpStore, restoreStore } from './jetstream.js'
import * as surface from './surface.js'

t.test("a cluster's metrics", needsNats(), async (t) => {
  stillHolds(t, 'cluster-metrics', await surface.readClusterMetrics(t, ROOT, await startNats(t)))
})

for (const version of versions) {
  t.test(`what ${version} left in JetStream`, needsNats(), async (t) => {
    const sample = fixture(version, 'jetstream')
    const nats = await startNats(t)
    await restoreStore(t, nats, sample)
    const gateway = await startGateway(t, nats, 'today')
    await untilReady(gateway)

    const listed = async () => (await gateway.get('/v1/processes')).json.processes
    const owners = Object.entries(sample.processes).flatMap(([node, own]) =>
      Object.keys(own).map((name) => [name, node]),
    )
    const processes = await eventually(listed, ({ length }) => length === owners.length)
    t.same(processes.map(({ name, node }) => [name, node]).sort(), owners.sort(), 'processes')
    t.same(lostData(sample.addresses, (await gateway.get('/v1/addresses')).json.addresses), [], 'addresses')
    for (const [name, { epoch, events }] of Object.entries(sample.pages)) {
      const page = (await gateway.get(`${name}/output?after=0&epoch=${epoch}&limit=${events.length}`)).json
      t.has(page, { epoch, events }, `the output of ${name}`)
    }
    const keyed = await gateway.post('text.v_1/messages', 'x', { headers: { 'idempotency-key': 'k' } })
    t.match(keyed.json, { code: 'not_implemented', message: /older release/ }, 'a key that it would ignore is refused')

    const [[name, node]] = owners
    const refusal = { statusCode: 409, code: 'older_gateway', message: `on the gateway "${node}"` }
    if (version === '0.1.0') {
      t.match((await gateway.post(`${name}/scale`, { replicas: 2 })).json, refusal)
      t.match((await gateway.get(`${name}/details`)).json, refusal)
      t.match((await gateway.get(`${name}/dead-letters`)).json, refusal)
      t.match((await gateway.post(`${name}/dead-letters/retry`)).json, refusal)
      t.match((await gateway.request('DELETE', `${name}/dead-letters`)).json, refusal)
    }

    const pooled = await startGateway(t, nats, 'pooled', { jobs: { command: ['cat'], pool: 'cluster' } })
    t.equal((await pooled.post('jobs/requests', 'x')).text, 'x\n', 'a pool runs beside it')
    const kinds = (await dumpStore(t, nats)).messages.flatMap(
      ({ subject }) => /^\$KV\.\w+\.(\w+)\.jobs$/.exec(subject)?.[1] ?? [],
    )
    t.same([...new Set(kinds)], ['pool'], 'under a kind of key that a release before pools passes over')

    const heir = await startGateway(t, nats, 'heir', { 'text.v_1': { command: ['echo', 'anew'] } })
    await untilReady(heir)
    await gateway.until(({ node, state }) => node === 'heir' && state === 'exited', 'text.v_1')
    t.same(await gateway.lines(1, 'text.v_1'), ['anew'], 'a name and its stream can be taken over')
  })
}

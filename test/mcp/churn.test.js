import { readdirSync, readFileSync } from 'node:fs'
import http from 'node:http'
import t from 'tap'
import { balances, serveOne } from '../support/gateway.js'
import { RawClient } from '../support/mcp.js'
import { MEMORY_PROBE, memoryOf } from '../support/memory.js'
import { eventually } from '../support/wait.js'

/** The gateway numbers a child's calls from 1. */
const SERVER = `id=0; while read -r _; do id=$((id + 1)); echo '{"jsonrpc":"2.0","id":'$id',"result":{"protocolVersion":"2025-11-25"}}'; done`

t.test('1,000 sessions, half without DELETE, leave no child, descriptor or memory behind', async (t) => {
  const settings = { protocol: 'mcp', start: 'demand', maxInstances: 1000, mcp: { idle: '200ms' } }
  // Compiled code would grow by more than a small leak.
  const gateway = await serveOne(t, ['sh', '-c', SERVER], settings, { nodeArgs: [...MEMORY_PROBE, '--max-opt=0'] })
  const proc = `/proc/${gateway.pid}`
  const children = () => readFileSync(`${proc}/task/${gateway.pid}/children`, 'utf8').split(' ').length
  const churn = async (count) => {
    let [left, opened] = [count, 0]
    const visit = async () => {
      while (left > 0) {
        const isPolite = left-- % 2 === 0
        const client = await new RawClient(gateway, 'main').initialize()
        if (client.greeting.status === 200) opened++
        const listening = client.send('GET')
        await Promise.all([listening, client.call('ping')])
        if (isPolite) await client.send('DELETE')
        listening.hangUp()
      }
    }
    await Promise.all(Array.from({ length: 8 }, visit))
    http.globalAgent.destroy()
    t.equal(opened, count)
    t.ok(balances(await gateway.until(({ mcp, instances }) => mcp.sessions === 0 && instances === 0)))
  }
  // The first ones load code and fill pools.
  await churn(50)
  const before = { children: children(), descriptors: readdirSync(`${proc}/fd`).length, ...(await memoryOf(gateway)) }
  await churn(1000)
  await eventually(children, (count) => count === before.children)
  await eventually(
    () => readdirSync(`${proc}/fd`).length,
    (count) => count <= before.descriptors,
  )
  const growth = (await memoryOf(gateway)).live - before.live
  t.ok(growth < 512 * 1024, `memory grew by ${growth} bytes`)
})

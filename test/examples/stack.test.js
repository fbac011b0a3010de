import { join } from 'node:path'
import t from 'tap'
import { balances, ROOT, serveArgs, textsOf } from '../support/gateway.js'
import { eventsOfRuns } from '../support/runs.js'
import { reservePort } from '../support/servers.js'
import { eventually, isAlive } from '../support/wait.js'

const env = { API_ADDRESS: `127.0.0.2:${await reservePort(t)}` }
const gateway = await serveArgs(t, ['--config', join(ROOT, 'examples/stack/linegate.yaml')], { env })

async function timeOf(name, state) {
  const isIt = (event) => event.state === state
  return (await gateway.events((events) => events.some(isIt), name)).find(isIt).time
}

t.test('the stack starts in order', async (t) => {
  await gateway.post('worker/messages', 'early')
  const times = [
    await timeOf('migrate', 'exited'),
    await timeOf('api', 'starting'),
    await timeOf('api', 'running'),
    await timeOf('worker', 'starting'),
    await timeOf('report', 'starting'),
  ]
  t.same(times, times.toSorted())
  t.same(await gateway.lines(1, 'worker'), ['note 1'], 'the server was listening when the worker began')
  t.match(textsOf(await eventsOfRuns(gateway, 'report'))[0], /^[01] notes$/)
})

t.test('the server, frozen, is replaced, and its messages are kept', async (t) => {
  const { pid, run } = await gateway.untilState('running', 'api')
  process.kill(pid, 'SIGSTOP')
  const sent = []
  const answers = new Set()
  const sendOne = async () => {
    sent.push(`note${sent.length}`)
    answers.add((await gateway.post('api/messages', sent.at(-1))).status)
    return gateway.status('api')
  }
  const replaced = await eventually(sendOne, (status) => status.run > run && status.state === 'running')
  t.same([...answers], [202], 'in every state between the two runs')
  t.match(replaced.lastExit, { cause: 'live', error: /^2 probes in a row failed; the last had no result within 1s$/ })
  t.notOk(isAlive(pid))
  const lines = await gateway.lines(sent.length + 1, 'api')
  t.same(
    lines.slice(1).map((line) => line.split(' ')[1]),
    sent,
  )
  const status = await gateway.status('api')
  t.ok(balances(status))
  t.equal(status.ledger.stdin.dropped, 0)
})

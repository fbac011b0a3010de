// A session's child prints into the process's output, and so must keep to its bound.
import t from 'tap'
import { serve } from '../support/gateway.js'
import { mcpServer, RawClient } from '../support/mcp.js'
import { eventually } from '../support/wait.js'

const COUNT = 400

t.test('a slow subscriber holds up the session that prints on stderr, and no other', async (t) => {
  const main = { ...mcpServer('scripted'), log: 'none', stdout: { history: '64KiB', stallTimeout: '1h' } }
  const gateway = await serve(t, { processes: { main } })
  const status = async () => (await gateway.get('main')).json
  const subscriber = await gateway.socket('main/stream?streams=stderr')
  subscriber.ws.pause()
  const loud = await new RawClient(gateway, 'main').initialize()
  const flooding = loud.result('floodStderr', { count: COUNT })
  await eventually(status, ({ backpressure }) => backpressure)

  const quiet = await new RawClient(gateway, 'main').initialize()
  t.type((await quiet.result('whoami')).pid, 'number')
  const { buffers, read } = await status()
  t.ok(buffers.history < 1024 * 1024, `history holds ${buffers.history} bytes`)
  t.ok(read.stderr.lines < COUNT)

  subscriber.ws.resume()
  t.same(await flooding, {})
  const numbers = (await subscriber.first(COUNT)).map((line) => Number.parseInt(line, 10))
  t.same(numbers, [...Array(COUNT).keys()])
})

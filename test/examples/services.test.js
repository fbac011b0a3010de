import { join } from 'node:path'
import t from 'tap'
import { ROOT, runProgram, serveArgs } from '../support/gateway.js'
import { needs } from '../support/system.js'

const serveExample = (t, folder) => serveArgs(t, ['--config', join(ROOT, 'examples', folder, 'linegate.yaml')])

t.test('the example of npm start answers', async (t) => {
  const gateway = await serveExample(t, '.')
  t.equal((await gateway.post('shout/requests', 'hello')).text, 'HELLO\n')
  t.match((await gateway.lines(1, 'clock'))[0], /^\d{4}-.*Z$/)
})

t.test('the calculator answers curl, long numbers on one line', needs('bc', 'curl'), async (t) => {
  const gateway = await serveExample(t, 'calculator')
  const ask = async (sum) => (await runProgram('curl', ['-s', '-d', sum, gateway.urlOf('calc/requests')])).stdout
  t.equal(await ask('6*7'), '42\n')
  t.equal(await ask('1+1'), '2\n', 'a plus sign is not taken for a space')
  t.equal(await ask('2^1000'), `${2n ** 1000n}\n`)
})

t.test("the MCP SDK's HTTP client lists and calls the tools of a stdio server, several clients at once", async (t) => {
  const gateway = await serveExample(t, 'mcp')
  const env = { LINEGATE_URL: gateway.url }
  const client = () => runProgram(process.execPath, [join(ROOT, 'examples/mcp/client.js')], { env })
  for (const result of await Promise.all([client(), client(), client()])) {
    t.same(result, { code: 0, stdout: 'tools: add\n40 + 2 = 42\n', stderr: '' })
  }
})

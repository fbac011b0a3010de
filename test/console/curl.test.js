import t from 'tap'
import { curlLines } from '../../dist/web/console/input/curl-lines.js'
import { BROWSER, openPage } from '../support/browser.js'
import { CLI, runProgram, serve } from '../support/gateway.js'
import { mcpServer } from '../support/mcp.js'
import { needs } from '../support/system.js'
import { eventually } from '../support/wait.js'

const token = 'a-token-to-keep'
const answer = (script) => [process.execPath, '-e', `readline.createInterface(process.stdin).on('line', ${script})`]
const gateway = await serve(
  t,
  {
    auth: { tokens: [{ token }] },
    processes: {
      lines: { command: ['cat'] },
      bytes: { command: ['cat'], stdout: { framing: 'bytes' } },
      framed: { command: ['cat'], framing: 'content-length' },
      rpc: { command: `sed -u 's/"method"/"result"/'`, protocol: 'jsonrpc' },
      routed: {
        command: answer(`(line) => {
          const { src, dest, body } = JSON.parse(line)
          console.log(JSON.stringify({ src: dest, dest: src, body: { type: 'pong', in_reply_to: body.msg_id } }))
        }`),
        protocol: 'routed',
      },
      tools: { ...mcpServer('scripted'), start: 'demand' },
      own: { command: ['cat'], mode: 'per-connection' },
    },
  },
  { token },
)
const paste = async (line, input) => {
  const script = `linegate() { "${process.execPath}" "${CLI}" "$@"; }; ${line}`
  return (await runProgram('sh', ['-c', script], { input, env: { LINEGATE_TOKEN: token } })).stdout
}

t.test('each kind of process has lines that work in a shell', needs('curl'), async (t) => {
  const accepted = '{"accepted":1}'
  const expected = {
    lines: { request: 'hello', send: accepted },
    bytes: { send: accepted },
    framed: { send: accepted },
    rpc: { request: '"result":"ping"' },
    routed: { request: 'pong', send: accepted },
    tools: { initialize: 'mcp-session-id' },
    own: { attach: 'typed' },
  }
  for (const [name, uses] of Object.entries(expected)) {
    const lines = curlLines(await gateway.status(name), `${gateway.url}/`, true)
    for (const [use, output] of Object.entries(uses)) {
      t.match(await paste(lines[use], 'typed\n'), output, `${name}: ${use}`)
    }
  }
})

t.test('no name or address can break out of its word', async (t) => {
  const [name, url] = [`-a'b $(echo x) \`echo y\`;!`, "http://[::1]/it's;$HOME/"]
  const wordsOf = async (line) => (await paste(`printf '%s\\n' ${line}`)).trimEnd().split('\n')
  const { send } = curlLines({ name, mode: 'shared', protocol: 'lines' }, url, false)
  t.same(await wordsOf(send), ['curl', '-g', '-d', 'hello', `${url}v1/processes/${encodeURIComponent(name)}/messages`])
  const { attach } = curlLines({ name, mode: 'per-connection' }, url, false)
  t.same(await wordsOf(attach), ['linegate', 'attach', '--url', url, '--', name])
})

t.test('Copy gives the chosen line, without the token, also with no clipboard API', BROWSER, async (t) => {
  const page = await openPage(t, `${gateway.url}/console/#/bytes`, {
    permissions: ['clipboard-read', 'clipboard-write'],
  })
  await page.getByLabel('Token', { exact: true }).fill(token)
  await page.keyboard.press('Enter')
  const clipboard = await page.evaluateHandle(() => navigator.clipboard)
  let copied = ''
  const copy = async (use) => {
    await page.getByLabel('From a shell').selectOption(use)
    await page.push('Copy')
    const read = () => clipboard.evaluate((board) => board.readText())
    copied = await eventually(read, (text) => text !== copied)
    return copied
  }
  const start = 'curl -H "Authorization: Bearer $LINEGATE_TOKEN"'
  t.equal(await copy('follow'), `${start} -N ${gateway.urlOf('bytes/stream')}`)
  await page.evaluate(() => Object.defineProperty(navigator, 'clipboard', { value: undefined }))
  t.equal(await copy('send'), `${start} -d hello ${gateway.urlOf('bytes/messages')}`)
})

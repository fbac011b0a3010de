// Scripts and pages that were written for websocketd.
import { once } from 'node:events'
import { mkdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { runInNewContext } from 'node:vm'
import t from 'tap'
import WebSocket from 'ws'
import { serve, serveArgs, spawnClean, tempFolder } from '../support/gateway.js'
import { Inbox, openSocket } from '../support/socket.js'
import { needs } from '../support/system.js'
import { eventually } from '../support/wait.js'

const SCRIPT = `#!/bin/sh
set -u
echo "Hello $REMOTE_ADDR$REMOTE_USER, you asked $PATH_INFO for $QUERY_STRING"
read -r count
seq "$count"
`
const PAGE = `<!doctype html>
<pre id="log"></pre>
<script>
  var ws = new WebSocket('ws://' + location.host + '/count?after=lunch&tail=long')
  ws.onopen = function () { ws.send('3') }
  ws.onmessage = function (event) { log.append(event.data) }
  ws.onclose = function () { log.append('closed') }
</script>
`
const latin1 = (text) => Buffer.from(text).toString('latin1')

async function variablesAt(url, headers) {
  const socket = await openSocket(url.replace('http', 'ws'), { headers })
  const port = String(socket.ws._socket.localPort)
  await socket.closed
  return { port, variables: Object.fromEntries(socket.items.map((line) => line.split(/=(.*)/s, 2))) }
}

t.test('a script and its page work unchanged', async (t) => {
  const cwd = tempFolder(t)
  mkdirSync(join(cwd, 'public'))
  writeFileSync(join(cwd, 'count.sh'), SCRIPT, { mode: 0o755 })
  writeFileSync(join(cwd, 'public/index.html'), PAGE)
  const gateway = await serveArgs(t, ['--per-connection', '--static', 'public', '--', './count.sh'], { cwd })
  const { text } = await gateway.get('/')
  const log = new Inbox()
  runInNewContext(/<script>(.*)<\/script>/s.exec(text)[1], {
    location: new URL(gateway.url),
    log: { append: (line) => log.add(line) },
    WebSocket,
  })
  t.same(await log.first(5), ['Hello 127.0.0.1, you asked /count for after=lunch&tail=long', '1', '2', '3', 'closed'])
})

t.test('a child has the CGI variables, and no credential', async (t) => {
  const [token, short] = ['a-long-enough-token', 'tiny']
  const config = {
    auth: { tokens: [{ token }, { token: short }] },
    processes: { main: { command: ['env'], mode: 'per-connection' } },
  }
  const gateway = await serve(t, config, { env: { REMOTE_USER: 'operator' } })
  const path = '/v1/processes/main/stream'
  const { port, variables } = await variablesAt(`${gateway.url}${path}?a=%20$(b)&access%5Ftoken=${short}&c`, {
    authorization: `Bearer ${token}`,
    cookie: `token=${token}`,
    referer: `${gateway.url}/?access_token=${short}&page=2`,
    proxy: 'http://127.0.0.1:1',
    'x-name': latin1('é😀'),
    'x-old': '\xe9',
    x_name: 'impostor',
  })
  t.has(variables, {
    GATEWAY_INTERFACE: 'CGI/1.1',
    SERVER_NAME: '127.0.0.1',
    SERVER_PORT: new URL(gateway.url).port,
    SCRIPT_NAME: path,
    PATH_INFO: '',
    QUERY_STRING: 'a=%20$(b)&c',
    REQUEST_URI: `${path}?a=%20$(b)&c`,
    REMOTE_ADDR: '127.0.0.1',
    REMOTE_PORT: port,
    REMOTE_USER: '',
    HTTP_REFERER: `${gateway.url}/?page=2`,
    HTTP_X_NAME: 'é😀',
    HTTP_X_OLD: 'é',
  })
  t.not(variables.HTTP_PROXY, 'http://127.0.0.1:1')
  t.same(
    Object.values(variables).filter((value) => value?.includes(token) || value?.includes(`=${short}`)),
    [],
  )
  const again = await variablesAt(`${gateway.url}/a%00b?access_token=${token}`)
  t.not(again.variables.UNIQUE_ID, variables.UNIQUE_ID)
  t.has(again.variables, { REQUEST_URI: '/a%00b', QUERY_STRING: '' })
})

t.test('the variables are those that websocketd gives', needs('websocketd'), async (t) => {
  // websocketd cannot say which port it has picked.
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  const websocketd = spawnClean('websocketd', ['--address=127.0.0.1', `--port=${port}`, '--passenv=', 'env'], {
    stdio: 'ignore',
  })
  t.teardown(() => websocketd.kill())
  const gateway = await serveArgs(t, ['--per-connection', '--', 'env'])
  const differing = /^(GATEWAY_INTERFACE|SERVER_SOFTWARE|SERVER_PORT|REMOTE_PORT|UNIQUE_ID|HTTP_SEC_WEBSOCKET_KEY)$/
  const headers = { 'x-name': latin1('é'), 'x-twice': ['a', 'b'], cookie: 'a=1; b=2' }
  for (const path of ['/', '/a/b%20c?x=1%202&y']) {
    const theirs = await eventually(() =>
      variablesAt(`http://127.0.0.1:${port}${path}`, headers).catch(() => undefined),
    )
    const { variables } = await variablesAt(gateway.url + path, headers)
    t.ok(Object.keys(theirs.variables).length > 20)
    for (const [name, value] of Object.entries(theirs.variables)) {
      if (differing.test(name)) t.ok(variables[name], name)
      else t.equal(variables[name], value, name)
    }
  }
})

import { execFileSync } from 'node:child_process'
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { serve, tempFolder } from '../support/gateway.js'
import { handshake, rawRequest } from '../support/raw-http.js'

// The dot in the folder's own name must not hide what is in it.
const folder = join(tempFolder(t), '.site')
const PUBLIC = { 'index.html': 'home', 'sub/index.html': 'sub', 'a b%é.js': 'odd name', healthz: 'shadow' }
const PRIVATE = ['../outside.txt', '../public-too/file.txt', '.env', '.git/config', 'sub/.hidden']
for (const [name, text] of [...Object.entries(PUBLIC), ...PRIVATE.map((name) => [name, 'private'])]) {
  const file = join(folder, 'public', name)
  mkdirSync(dirname(file), { recursive: true })
  writeFileSync(file, text)
}
const LINKS = { out: '../outside.txt', up: '..', sibling: '../public-too', dotted: '.env', inside: 'sub/index.html' }
for (const [name, target] of Object.entries(LINKS)) symlinkSync(target, join(folder, 'public', name))
execFileSync('mkfifo', [join(folder, 'public/fifo')])

const config = { server: { static: 'public' }, processes: { main: { command: ['cat'] } } }
const gateway = await serve(t, config, { folder, args: ['--token', 'abc'] })
const get = (path, headers) => rawRequest(gateway.url, path, { headers })

t.test('files are served without a token, and routes come first', async (t) => {
  const home = await get('/?tail=nonsense')
  t.match(home, { status: 200, text: 'home', headers: { 'content-type': /^text\/html/ } })
  t.match(await get('/a%20b%25%C3%A9.js'), { text: 'odd name', headers: { 'content-type': /javascript/ } })
  t.match(await get('/sub?a=1'), { status: 301, headers: { location: './sub/?a=1' } })
  t.equal((await get('/sub/')).text, 'sub')
  t.equal((await get('/inside')).text, 'sub')
  t.equal((await get('/', { 'if-none-match': home.headers.etag })).status, 304)
  t.match(await get('/', { range: 'bytes=1-2' }), { status: 206, text: 'om' })
  t.same((await get('/healthz')).json, { status: 'ok' })
  t.equal(await handshake(gateway.socket('/')), 401, 'the WebSocket on the same path still needs one')
})

t.test('nothing outside the folder is served, and no dotfile', async (t) => {
  const paths = [
    ...PRIVATE.map((name) => `/${name}`),
    ...PRIVATE.map((name) => `/${name.replaceAll('.', '%2e').replaceAll('/', '%2f')}`),
    ...['/sub/../../outside.txt', '/..%5coutside.txt', '/%252e%252e/outside.txt', `/${folder}/outside.txt`],
    ...['/out', '/up/outside.txt', '/up/linegate.yaml', '/sibling/file.txt', '/dotted', '/fifo', '/index.html%00'],
    ...['/console/../../../package.json', '/console/..%2fapp.js'],
  ]
  for (const path of paths) t.match((await get(path)).json, { statusCode: 404, code: 'not_found' }, path)
})

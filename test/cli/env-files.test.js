import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runCli, serve, serveArgs, tempFolder } from '../support/gateway.js'

const TOKEN = 'token-from-a-file'

function folderWith(t, files) {
  const folder = tempFolder(t)
  const save = (name, text) => writeFileSync(join(folder, name), text)
  for (const [name, text] of Object.entries(files)) save(name, text)
  return { folder, save }
}

t.test('envFile and --env-file', async (t) => {
  const { folder, save } = folderWith(t, {
    'all.env': `ADMIN=${TOKEN}\nSHARED=file\nOUTER=file\nNAMED=named\nA=all\nDB=pg://u:url-password@h`,
    'one.env': '\ufeffexport A=one\r\nB=one # c\r\nC=one\r\nKEY="x\r\ny"\r\n',
    'two.env': 'B=two$LINEGATE_REPLICA\nHTTP_PORT=80\nURL=h:$HTTP_PORT',
    'key.env': 'TLS_KEY="first-half\nsecond-half"',
    'bad.env': 'A=1\nPASSWORD="hunter2',
  })
  const envFile = ['one.env', 'two.env']
  const processes = {
    main: { command: 'echo $A $B $C $KEY $SHARED $OUTER "[$ADMIN]"; cat', envFile, env: { C: '${NAMED}' } },
    pool: { command: 'echo $B; cat', envFile: 'two.env', replicas: 2 },
    each: { command: 'echo $A $URL', envFile, mode: 'per-connection' },
    late: { command: 'echo $A; cat', envFile: 'late.env' },
    bad: { command: 'cat', envFile: 'bad.env' },
    leak: { command: 'cat all.env >&2; while read -r _; do echo "key $TLS_KEY $DB" >&2; done', envFile: 'key.env' },
  }
  const args = ['--env-file', join(folder, 'all.env')]
  const config = { auth: { tokens: [{ token: '${ADMIN}' }] }, processes }
  const gateway = await serve(t, config, { folder, args, token: TOKEN, env: { OUTER: 'shell' } })

  t.same(await gateway.lines(1), ['one two named x y file shell []'], 'each source in its rank, less the token')
  t.same((await gateway.lines(2, 'pool')).sort(), ['two0', 'two1'])
  const socket = await gateway.socket('each/stream', { headers: { ...gateway.headers, port: '666' } })
  t.same(await socket.first(1), ['one h:80'], 'a header has no say in a value')
  t.match(await gateway.log.find((line) => line.includes('ADMIN=')), 'ADMIN=********')

  t.match((await gateway.untilState('failed', 'late')).lastExit.error, /late\.env: cannot read the env file: no such/)
  t.match((await gateway.untilState('failed', 'bad')).lastExit.error, /bad\.env:2: the opening " is never closed/)
  const checked = await runCli(['check', join(folder, 'linegate.yaml'), ...args])
  t.match(checked, { code: 0, stderr: /late\.env: cannot read[\s\S]*bad\.env:2/ })
  t.notMatch(checked.stdout + checked.stderr + gateway.log.items.join(), new RegExp(`hunter2|${TOKEN}`))

  save('late.env', 'A=first')
  await gateway.post('late/start')
  await gateway.lines(1, 'late')
  save('late.env', 'A=second')
  await gateway.post('late/restart')
  t.same(await gateway.lines(2, 'late'), ['first', 'second'], 'it is read at each start')

  save('all.env', 'oops here')
  t.match(await gateway.post('/v1/reload'), { status: 400, text: 'all.env:1' })
  save('all.env', 'ADMIN=another-token\nNAMED=renamed')
  t.same((await gateway.post('/v1/reload')).json.changed, ['main'])
  t.equal((await gateway.get('main')).status, 401)
  gateway.headers.authorization = 'Bearer another-token'
  t.equal((await gateway.lines(2))[1], 'one two renamed x y shell []')

  await gateway.post('leak/messages', 'tell')
  t.ok(await gateway.log.find((line) => line.includes('"******** pg://u:********@h"')))
  t.notMatch(gateway.log.items.join(), /-half|url-password/, 'what a running child holds stays masked after a reload')
})

t.test('--procfile, with the .env beside it', async (t) => {
  const { folder, save } = folderWith(t, {
    Procfile: 'web: echo $PS $PORT $A "[$LINEGATE_TOKEN$HOOK]"; cat\r\nworker: echo $PS $PORT $PWD; cat\r\n',
    '.env': `A=file\nAPI_KEY=hunter2\nLINEGATE_TOKEN=${TOKEN}\nHOOK=?t=$LINEGATE_TOKEN`,
  })
  const args = ['--procfile', join(folder, 'Procfile')]
  const gateway = await serveArgs(t, args, { token: TOKEN, env: { A: 'shell', PORT: '' } })
  t.same(await gateway.lines(1, 'web'), ['web.1 5000 file []'])
  t.same(await gateway.lines(1, 'worker'), [`worker.1 5100 ${folder}`])
  t.equal((await gateway.get('web', { headers: { authorization: '' } })).status, 401)
  t.ok(await gateway.log.find((line) => line.includes('web.1 5000')), "stdout is in the gateway's log")

  const { stdout } = await runCli(['check', ...args])
  t.match(JSON.parse(stdout).processes.web.env, { A: 'file', API_KEY: '********' })
  t.notMatch(stdout, TOKEN)

  save('.env', `PORT=3000\nA=new\nLINEGATE_TOKEN=${TOKEN}`)
  t.same((await gateway.post('/v1/reload')).json.changed, ['web', 'worker'])
  t.equal((await gateway.lines(2, 'web'))[1], 'web.1 3000 new []')

  save('.env', 'PORT=7980')
  t.match(await runCli(['check', ...args]), { code: 0, stderr: 'worker gets PORT=8080, on which the gateway' })
  t.match(await runCli(['serve', ...args, '--', 'cat']), { code: 2, stderr: 'give --procfile or a command' })
  t.match(await runCli(['serve'], { cwd: folder }), { code: 2, stderr: 'give --procfile Procfile' })
})

import t from 'tap'
import { serve } from '../support/gateway.js'
import { puppet, puppeteer } from './puppets.js'

t.test('delivery', async (t) => {
  const gateway = await serve(t, {
    routing: { hold: '5m' },
    processes: { a: puppet({ addresses: ['alias'] }), b: puppet(), c: puppet(), plain: { command: ['cat'] } },
  })
  const { say, gotText, find, ask, allBalance } = puppeteer(gateway)

  await t.test('an envelope arrives as written, with src filled in where it is missing', async (t) => {
    const written = '{ "dest":"b", "src":"alias", "id":7, "body":{"n": 9007199254740993,"f":1.10,"s":"\\u00e9"}}'
    const unsigned = ['{"dest":"b","body":{}}', '{"src":null,"dest":"b","body":{}}', '{"dest":"b","body":{},"src":""}']
    await say('a', 'ordinary output', written, ' {"dest":"b","body":{"indented":true}}', ...unsigned)
    t.same(await gotText('b', 4), [
      written,
      '{"src":"a","dest":"b","body":{}}',
      '{"src":"a","dest":"b","body":{}}',
      '{"dest":"b","body":{},"src":"a"}',
    ])
    t.same((await gateway.status('a')).ledger.routed, { sent: 4, delivered: 4, pending: 0, dropped: 0 })
    t.equal((await gateway.status('b')).ledger.stdin.delivered, 4)
  })

  await t.test('a broadcast goes to every other routed process, and counts once for each', async (t) => {
    await say('c', { dest: '*', body: { type: 'all' } })
    for (const name of ['a', 'b']) t.match(await find(name, ({ type }) => type === 'all'), { src: 'c', dest: '*' })
    t.same((await gateway.status('c')).ledger.routed, { sent: 2, delivered: 2, pending: 0, dropped: 0 })
    t.equal((await gateway.status('c')).ledger.stdin.sent, 1)
    t.equal((await gateway.status('plain')).ledger.stdin.sent, 0)
  })

  await t.test('messages wait for an address, in order, and hold up no others', async (t) => {
    await say('a', ...[1, 2, 3].map((n) => ({ dest: 'later', body: { type: 'held', n } })), {
      dest: 'b',
      body: { type: 'overtakes' },
    })
    await find('b', ({ type }) => type === 'overtakes')
    t.equal((await gateway.status('a')).ledger.routed.pending, 3)
    t.match(await ask('c', 'gateway', { type: 'register', address: 'later' }), { type: 'register_ok' })
    t.same(
      (await gotText('c', 4)).map((text) => JSON.parse(text).body.n),
      [undefined, 1, 2, 3],
    )
  })

  await t.test('a registered address lasts until it is given up or the run ends', async (t) => {
    const listed = async () =>
      (await gateway.get('/v1/addresses')).json.addresses.map(({ address, owner }) => `${address}:${owner}`).sort()
    t.same(await listed(), ['a:a', 'alias:a', 'b:b', 'c:c', 'later:c'])
    t.equal((await ask('b', 'gateway', { type: 'addresses' })).addresses.length, 5)
    t.match(
      await ask('c', 'gateway', { type: 'register', address: 'later' }),
      { type: 'register_ok' },
      'repeating is harmless',
    )
    t.match(await ask('c', 'gateway', { type: 'unregister', address: 'later' }), { type: 'unregister_ok' })
    t.match(await ask('a', 'gateway', { type: 'register', address: 'later' }), { type: 'register_ok' })
    await gateway.post('a/restart')
    t.same(await listed(), ['a:a', 'alias:a', 'b:b', 'c:c'])
  })

  await t.test('the gateway refuses what it cannot do, and says why', async (t) => {
    const refusals = [
      [{ type: 'register', address: 'alias' }, 'address_taken'],
      [{ type: 'register', address: 'gateway' }, 'reserved_address'],
      [{ type: 'register', address: '*' }, 'reserved_address'],
      [{ type: 'register', address: 'no spaces' }, 'malformed'],
      [{ type: 'register' }, 'malformed'],
      [{ type: 'unregister', address: 'b' }, 'not_owner'],
      [{ type: 'unregister', address: 'alias' }, 'not_owner'],
      [{ type: 'dance' }, 'malformed'],
      [{ type: 'shutdown' }, 'forbidden'],
    ]
    for (const [body, reason] of refusals)
      t.match(await ask('b', 'gateway', body), { type: 'error', reason, code: Number, text: String }, reason)
  })

  await t.test('a flood of registrations meets a limit, and the sender goes on', async (t) => {
    await say(
      'b',
      ...Array.from({ length: 1500 }, (_, n) => ({ dest: 'gateway', body: { type: 'register', address: `x${n}` } })),
    )
    t.match(await ask('b', 'gateway', { type: 'register', address: 'one-more' }), {
      reason: 'too_many_addresses',
      text: /1024/,
    })
    t.equal((await gateway.get('/v1/addresses')).json.addresses.length, 4 + 1024)
    await say('b', { src: 'x0', dest: 'c', body: { type: 'still' } })
    t.match(await find('c', ({ type }) => type === 'still'), { src: 'x0' })
    t.ok(await allBalance())
  })
})

t.test('dead letters', async (t) => {
  const gateway = await serve(t, {
    routing: { hold: '100ms' },
    processes: {
      a: puppet(),
      b: puppet(),
      long: puppet({ stdout: { maxLine: 100 } }),
      invalid: {
        command: String.raw`printf '{"dest":"b","body":{"s":"\351"}}\n{"dest":"b","body":{"type":"tail"}}'`,
        protocol: 'routed',
      },
      stopped: puppet({ start: 'manual' }),
      lazy: puppet({ start: 'demand' }),
      small: puppet({ stdin: { queue: 200 } }),
      dies: { command: ['sleep', '600'], protocol: 'routed', restart: 'never' },
    },
  })
  const { say, find, ask, deadLetters, allBalance } = puppeteer(gateway)

  await t.test('each bounces with its code, if it had a msg_id', async (t) => {
    t.match(await ask('a', 'nobody', {}), { type: 'error', code: 1, reason: 'unknown_address', text: /nobody/ })
    t.match(await ask('a', 'b', {}, 'b'), { code: 12, reason: 'forged_src' })
    t.match(await ask('a', 'gateway', { type: 'addresses' }, 'gateway'), { code: 12, reason: 'forged_src' })
    t.match(await ask('a', 'not valid', {}), { code: 12, reason: 'malformed' })
    t.match(await ask('a', undefined, {}), { code: 12, reason: 'malformed', text: /"dest"/ })
    t.match(await ask('a', 'stopped', {}), { code: 11, reason: 'exited' })
    t.match(await ask('a', 'small', { text: 'x'.repeat(300) }), { code: 11, reason: 'queue_full' })
    const unread = ask('a', 'dies', {})
    await gateway.until(({ buffers }) => buffers.stdin_pipe > 0, 'dies')
    await gateway.post('dies/signal', { signal: 'SIGKILL' })
    t.match(await unread, { code: 11, reason: 'exited' })
    t.same((await gateway.status('a')).drops.routed, {
      unknown_address: 1,
      queue_full: 1,
      exited: 2,
      forged_src: 2,
      malformed: 2,
    })
    t.match((await deadLetters('a', 8))[0], {
      time: /Z$/,
      process: 'a',
      reason: 'unknown_address',
      text: /^{"src":"a","dest":"nobody"/,
    })
  })

  await t.test("malformed lines and a reply to nothing are not answered, and the sender's others go on", async (t) => {
    const malformed = [
      '{oops',
      '{"dest":"a"}',
      '{"dest":"a","body":[]}',
      '{"src":5,"dest":"a","body":{}}',
      '{"src":"a","\\u0073rc":"b","dest":"a","body":{}}',
      '{"dest":"a","body":{}} x',
    ]
    const before = (await gateway.status('b')).ledger.stdin.sent
    await say(
      'b',
      ...malformed,
      { dest: 'gateway', body: { in_reply_to: 99, msg_id: 1 } },
      { dest: 'a', body: { type: 'after' } },
    )
    await find('a', ({ type }) => type === 'after')
    const letters = await deadLetters('b', 7)
    t.same(
      letters.slice(0, 6).map(({ reason, text }) => [reason, text]),
      malformed.map((text) => ['malformed', text]),
    )
    t.match(letters[6], { reason: 'unknown_address', detail: /no open request/ })
    t.equal((await gateway.status('b')).ledger.stdin.sent, before + 8)
  })

  await t.test('a line over maxLine is one dead letter, and no piece of it is an envelope', async (t) => {
    await say('long', `{${'x'.repeat(99)}{"dest":"b","body":{"type":"smuggled"}}`, {
      dest: 'b',
      body: { type: 'next' },
    })
    await find('b', ({ type }) => type === 'next')
    t.match(await deadLetters('long', 1), [{ reason: 'malformed', detail: /maxLine/ }])
    t.same((await gateway.status('long')).ledger.routed, { sent: 2, delivered: 1, pending: 0, dropped: 1 })
  })

  await t.test('invalid text is not passed on changed, and a whole last envelope needs no newline', async (t) => {
    t.match(await deadLetters('invalid', 1), [{ reason: 'malformed', detail: /not valid text/ }])
    t.match(await find('b', ({ type }) => type === 'tail'), { src: 'invalid' })
  })

  await t.test('an envelope starts a process that starts on demand', async (t) => {
    await say('a', { dest: 'lazy', body: { type: 'wake' } })
    t.ok(await find('lazy', ({ type }) => type === 'wake'))
  })

  await t.test('only the newest thousand are kept, cut short, and all are counted', async (t) => {
    await say('lazy', ...Array.from({ length: 1200 }, (_, n) => `{${n}${n === 1199 ? 'x'.repeat(9000) : ''}`))
    await gateway.until(({ ledger }) => ledger.routed.dropped === 1200, 'lazy')
    const letters = await deadLetters('lazy', 1000)
    t.same([letters.length, letters[0].text, letters.at(-1).text.length], [1000, '{200', 4096])
    t.equal(await gateway.metric('linegate_dead_letters_total', { process: 'lazy', reason: 'malformed' }), 1200)
    t.ok(await allBalance())
  })
})

t.test('init and shutdown', async (t) => {
  const gateway = await serve(t, {
    processes: {
      n1: puppet({ init: true, canShutdown: true }),
      n2: puppet({ init: true, start: 'manual' }),
      other: puppet(),
    },
  })
  const { say, gotText } = puppeteer(gateway)
  const init = '{"src":"gateway","dest":"n1","body":{"type":"init","msg_id":1,"node_id":"n1","node_ids":["n1","n2"]}}'
  t.same(await gotText('n1', 1), [init])
  t.equal((await gateway.status('n1')).state, 'starting')
  await say('n1', { src: 'n1', dest: 'gateway', body: { type: 'init_ok', in_reply_to: 1 } })
  await gateway.untilState('running', 'n1')

  await gateway.post('n1/signal', { signal: 'SIGSTOP' })
  await say('other', { dest: 'n1', body: {} })
  await gateway.until(({ ledger }) => ledger.stdin.pending === 1, 'n1')
  await gateway.post('n1/signal', { signal: 'SIGKILL' })
  t.same(
    await gotText('n1', 3),
    [init, init, '{"src":"other","dest":"n1","body":{}}'],
    'init goes ahead of what was pending',
  )
  t.same((await gateway.get('/v1/dead-letters')).json.deadLetters, [])

  const socket = await gateway.socket('n1/stream')
  await say('n1', { dest: 'gateway', body: { type: 'shutdown', msg_id: 5 } })
  t.equal(await gateway.exited, 0)
  t.equal((await socket.closed).code, 1001)
  t.equal(socket.items.at(-1), 'got {"src":"gateway","dest":"n1","body":{"type":"shutdown_ok","in_reply_to":5}}')
})

// format-1/ was written by the first version with storage. Never change it: mend the code, or add a migration.
// Its keys and output were then dated in the year 2200, so that they do not age out.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import Sqlite from 'libsql'
import t from 'tap'
import { TABLES } from '../../dist/src/storage/format.js'
import { ROOT, serve, tempFolder, textsOf } from '../support/gateway.js'

const main = {
  command: 'while read -r line; do case $line in bad*) exit 1;; esac; echo "did $line"; done',
  ack: { attempts: 2 },
  backoff: { min: '1ms' },
}
const withKey = (key) => ({ headers: { 'idempotency-key': key } })

t.test('a folder of format 1 opens whole', async (t) => {
  const dir = join(tempFolder(t), 'data')
  cpSync(join(ROOT, 'test/storage/format-1'), dir, { recursive: true })
  const gateway = await serve(t, { storage: { dir }, processes: { main, raw: { command: ['cat'] } } })

  const status = await gateway.until(({ ledger }) => ledger.stdin.pending === 0)
  t.same(status.ledger.stdin, { sent: 7, delivered: 5, pending: 0, dropped: 2 })
  t.match(status, { restarts: 1, redelivered: 2 }, '"bad two" had one attempt left')
  t.match((await gateway.get('main/dead-letters')).json.deadLetters, [
    { id: 1, attempts: 2, text: 'bad one' },
    { id: 2, attempts: 2, text: 'bad two' },
  ])

  const events = await gateway.events((events) => textsOf(events).includes('did five'))
  t.same(textsOf(events), ['did héllo', 'did question', 'did three', 'did four', 'did five'])
  t.same(
    events.map(({ seq }) => seq),
    events.map((_, index) => index + 1),
  )
  t.equal((await gateway.get('main/output')).json.epoch, 'bab98a80d528')

  for (const [route, body, key, text] of [
    ['messages', 'five', 'third', '{"accepted":1}'],
    ['requests', 'question', 'second', 'did question\n'],
  ]) {
    const answer = await gateway.post(`main/${route}`, body, withKey(key))
    t.same([answer.text, answer.headers.get('idempotent-replayed')], [text, 'true'], key)
  }

  await gateway.post('raw/stdin', 'shed\n')
  const raw = await gateway.events((events) => textsOf(events).some((text) => text.endsWith('shed')), 'raw')
  t.match(
    raw.filter(({ type }) => type === 'line'),
    [{ text: 'note', stream: 'stderr' }, { text: 'unfinished' }],
  )

  await gateway.stop()
  const sqlite = new Sqlite(join(dir, 'linegate.db'))
  const keys = sqlite.prepare('SELECT CAST(key AS TEXT) FROM dead_letters ORDER BY id').pluck().all([])
  t.same(keys, ['a', 'b'], 'the pending message had kept its key')
})

t.test('the manual has every table and column', async (t) => {
  const manual = readFileSync(join(ROOT, 'docs/storage.md'), 'utf8')
  const sqlite = new Sqlite(':memory:')
  sqlite.exec(TABLES)
  const sql = `SELECT tables.name, columns.name FROM sqlite_schema AS tables, pragma_table_info(tables.name) AS columns
    WHERE tables.type = 'table' AND columns.name != 'process'`
  const columns = sqlite.prepare(sql).raw().all([])
  t.ok(columns.length > 0)
  t.same(
    columns.filter(([table, column]) => !new RegExp(`^\\| \`${table}\` .*\`${column}\``, 'm').test(manual)),
    [],
  )
})

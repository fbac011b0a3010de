// The binding aborts the whole process if its thread is ended in the middle of a read.
import t from 'tap'
import { ROOT, runProgram, tempFolder } from '../support/gateway.js'

const ending = (how) => `
import { Thread } from './dist/src/storage/thread.js'
const thread = new Thread(process.argv[1], () => {})
const slow = 'WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500000) SELECT count(*) FROM n'
const reads = Array.from({ length: 4 }, () => thread.run({ read: [slow] }))
await reads[0]
// This aims at the middle of the next read. A miss fails nothing.
await new Promise((resolve) => setTimeout(resolve, 30))
${how}`

for (const [name, how] of Object.entries({ 'a stop': 'await thread.stop()', 'an exit': 'process.exit()' })) {
  t.test(`${name} during reads is clean`, async (t) => {
    const args = ['--input-type=module', '-e', ending(how), tempFolder(t)]
    t.same(await runProgram(process.execPath, args, { cwd: ROOT }), { code: 0, stdout: '', stderr: '' })
  })
}

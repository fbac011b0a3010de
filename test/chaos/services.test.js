import t from 'tap'
import { needs } from '../support/system.js'
import { auditMcp, auditSupervised } from './service-audit.js'
import { Services } from './services.js'

const seed = Number(process.env.SEED ?? 1)

t.test(
  `MCP calls, supervised runs and log files are accounted for under faults, seed ${seed}`,
  needs('gcc'),
  async (t) => {
    const services = await Services.start(t, seed)
    await services.run(60)
    const outcome = await services.finish()
    t.same(services.audit(outcome).slice(0, 10), [])
    const [mcp, supervised] = [outcome.mcp[0], outcome.supervised[0]]
    t.ok(
      outcome.supervised.every(({ files }) => files.length > 1),
      'the log files were rotated',
    )

    await t.test('the audit of MCP notices', async (t) => {
      const call = mcp.calls.find(({ heard, mayFail, session }) => session && !mayFail && heard.at(-1).result)
      const other = mcp.calls.find(({ tag }) => tag !== call.tag)
      const found = (heard) => auditMcp({ ...mcp, calls: [{ ...call, heard }] }).join('\n')
      t.match(found(other.heard), 'did not hear its own')
      t.match(found(call.heard.slice(0, -1)), 'did not end with one response')
      t.match(found([{ id: 'same', error: { message: 'no' } }]), 'failed for no cause')
      t.match(auditMcp({ ...mcp, record: [...mcp.record, mcp.record[0]] }), [/children took/])
      t.match(auditMcp({ ...mcp, record: mcp.record.map(({ tag }) => ({ tag, pid: 1 })) }).join(), 'shared its session')
    })

    await t.test('the audit of supervision notices', async (t) => {
      const { frames, records, files } = supervised
      const found = (changes) => auditSupervised({ ...supervised, ...changes }).join('\n')
      const without = (type) =>
        frames.toSpliced(
          frames.findIndex((frame) => frame.type === type),
          1,
        )
      t.match(found({ frames: without('ack') }), /were not kept.*ledger disagrees/s)
      t.match(found({ frames: without('line') }), 'is not what it printed')
      t.match(found({ records: [records[0], ...records] }), 'whole, once and in order')
      t.match(found({ cause: 'memory' }), 'runs were ended by')
      t.match(found({ files: files.map((file) => file.subarray(0, -1)) }), /every line in order.*tore a line/s)
    })
  },
)

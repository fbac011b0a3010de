import t from 'tap'
import { describeEnd, formatBytes, formatSpan, plural } from '../../dist/client/format.js'

t.test('sizes, spans and counts read naturally', async (t) => {
  t.same([0, 1023, 1024, 1536, 300_000, 2 ** 25].map(formatBytes), [
    '0 B',
    '1023 B',
    '1 KiB',
    '1.5 KiB',
    '293 KiB',
    '32 MiB',
  ])
  t.same([-5, 59_999, 61_000, 3_660_000, 90_000_000].map(formatSpan), ['0s', '59s', '1m 1s', '1h 1m', '1d 1h'])
  t.same([plural(1, 'line'), plural(1000, 'line')], ['1 line', '1,000 lines'])
})

t.test('the end of a run is told by its most specific cause', async (t) => {
  t.equal(describeEnd({ code: 0, signal: null }), 'code 0')
  t.equal(describeEnd({ code: null, signal: 'SIGKILL' }), 'SIGKILL')
  t.equal(describeEnd({ code: null, signal: null, error: 'no such file' }), 'no such file')
  t.equal(describeEnd({}), '')
})

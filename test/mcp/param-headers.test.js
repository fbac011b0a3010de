import t from 'tap'
import { requestHeaders } from '../../dist/cli/mcp/request-headers.js'
import { checkParamHeaders } from '../../dist/src/protocols/mcp/headers.js'
import { messageFrom, objectAt } from '../../dist/src/protocols/mcp/messages.js'
import { ParamHeaders } from '../../dist/src/protocols/mcp/param-headers.js'
import { STATELESS } from '../support/mcp.js'

const listing = (names) => {
  const inputSchema = { properties: { region: { 'x-mcp-header': 'Region' } } }
  return messageFrom({ id: 1, result: { tools: names.map((name) => ({ name, inputSchema })) } })
}
const callOf = (name, region) => messageFrom({ id: 2, method: 'tools/call', params: { name, arguments: { region } } })

t.test('the gateway takes the headers that connect sends, whatever the argument is', async (t) => {
  const known = new ParamHeaders()
  known.learn(listing(['where']))
  const cases = [['eu', 'eu'], ['[eu]', '[eu]'], [7, '7'], [false, 'false'], [null], [['eu']], [{ in: 'eu' }]]
  for (const [region, header] of cases) {
    const call = callOf('where', region)
    const headers = requestHeaders(call, STATELESS, known)
    t.equal(headers['mcp-param-region'], header)
    t.doesNotThrow(() => checkParamHeaders({ headers }, { id: '2', params: objectAt(call, 'params') }, known))
  }
})

t.test('past 10,000 tools, the one that was listed longest ago is forgotten', async (t) => {
  const known = new ParamHeaders()
  known.learn(listing(Array.from({ length: 10_000 }, (_, index) => `t${index}`)))
  known.learn(listing(['t0', 'new']))
  const isKnown = (name) => known.of(objectAt(callOf(name, 'eu'), 'params')).length > 0
  t.same(['t0', 't1', 't2', 'new'].map(isKnown), [true, false, true, true])
})

import t from 'tap'
import { loadConfigObject } from '../../dist/src/config/load.js'
import { connectionBudget } from '../../dist/src/gateway/connection-budget.js'

const DESCRIPTORS = { limit: 1024, open: 24 }
const budgetFor = (processes) => connectionBudget(loadConfigObject({ processes }, 'test', {}), DESCRIPTORS)

t.test('each replica that may run has its descriptors set aside, like any other child', async (t) => {
  for (const replicas of [100, { min: 0, max: 100 }, { min: 50, max: 100 }]) {
    const { connections, spare } = budgetFor({ main: { command: ['cat'], ack: true, replicas } })
    const unused = DESCRIPTORS.limit - DESCRIPTORS.open - connections - spare
    t.equal(unused, 100 * 4 + 24, `four each, and the reserve, for ${JSON.stringify(replicas)}`)
  }
})

import t from 'tap'
import { tempFolder } from '../support/gateway.js'
import { blocksOf, Terminals } from '../support/manual.js'
import { needs } from '../support/system.js'

t.test("the tutorial's commands run in order, and print what the page shows", needs('curl'), async (t) => {
  const terminals = new Terminals(t, tempFolder(t))
  for (const block of blocksOf('docs/tutorial.md')) {
    const { text } = block
    await terminals.follow(block)
    if (text.includes('--retry')) await terminals.gateway.events((events) => events.some((e) => e.text === 'done bad'))
    if (text.includes('kill -9')) t.equal(await terminals.gateway.exited, null, 'the gateway was killed')
  }
  t.equal(await terminals.gateway.stop('SIGINT'), 0)
})

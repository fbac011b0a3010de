import t from 'tap'
import { ROOT } from '../support/gateway.js'
import { blocksOf, read, Terminals } from '../support/manual.js'
import { needs } from '../support/system.js'

const SAMPLES = {
  'docs/client.md': ['browser-client/index.html'],
  'docs/mcp.md': ['mcp/hosts.json'],
  'docs/output.md': ['event-source/index.html'],
  'docs/routing.md': ['greeter/greeter.js', 'greeter/linegate.yaml'],
  'docs/workers.md': ['pool/worker.py', 'pool/linegate.yaml'],
}

const TRANSCRIPTS = {
  'docs/input.md': [],
  'docs/requests.md': ['bc', 'jq'],
  'docs/routing.md': [],
  'docs/workers.md': ['python3'],
}

t.test('the manual shows each sample as its file has it', async (t) => {
  for (const [page, files] of Object.entries(SAMPLES)) {
    const texts = blocksOf(page).map(({ text }) => text)
    for (const file of files) t.ok(texts.includes(read(`examples/${file}`)), `${file} in ${page}`)
  }
})

for (const [page, programs] of Object.entries(TRANSCRIPTS)) {
  t.test(`the commands of ${page} print what the page shows`, needs('curl', ...programs), async (t) => {
    const terminals = new Terminals(t, ROOT)
    const blocks = blocksOf(page)
    const last = blocks.findLastIndex(({ language }) => language === 'console')
    t.not(last, -1)
    for (const block of blocks.slice(0, last + 1)) await terminals.follow(block)
  })
}

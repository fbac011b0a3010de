import { delay } from '../client/delay.js'
import { messageOf } from '../client/errors.js'
import { LinegateError, type ProcessStatus } from '../client/index.js'
import { byId, setCurrent, setNotice, setText } from './dom.js'
import { showProcessList } from './process-list.js'
import { ProcessPage } from './process-page.js'
import { refreshDeadLetterCount, showRouting } from './routing.js'
import { Timeline } from './timeline.js'
import { askForToken, createClient } from './token.js'

const POLL_MS = 500
const OVERDUE_MS = 3000
const STALE = 'The figures below are from before; still trying.'

let client = createClient()
let timelines = new Map<string, Timeline>()
let page: ProcessPage | undefined
let pollSooner = new AbortController()

addEventListener('hashchange', () => {
  render()
  pollSooner.abort()
})

byId('process-search').addEventListener('input', render)

while (true) {
  pollSooner = new AbortController()
  await poll()
  await delay(POLL_MS, pollSooner.signal)
}

async function poll(): Promise<void> {
  const overdue = setTimeout(showOutage, OVERDUE_MS, `The gateway is not answering. ${STALE}`)
  try {
    record(await client.processes().finally(() => clearTimeout(overdue)))
    showOutage('')
    render()
    if (location.hash === '#routing') await showRouting(client)
    else void refreshDeadLetterCount(client)
  } catch (error) {
    if (!(error instanceof LinegateError && (error.statusCode === 401 || error.statusCode === 403))) {
      return showOutage(`${messageOf(error)} ${STALE}`)
    }
    closePage()
    await askForToken(error.message)
    client = createClient()
    pollSooner.abort()
  }
}

function record(processes: ProcessStatus[]): void {
  const time = performance.now()
  timelines = new Map(
    processes.map((status) => {
      const known = timelines.get(status.name)
      known?.add({ time, status })
      return [status.name, known ?? new Timeline({ time, status })]
    }),
  )
}

function render(): void {
  const routing = location.hash === '#routing'
  const named = location.hash.startsWith('#/') ? location.hash.slice(2) : undefined
  const name = routing ? undefined : named || [...timelines.keys()][0]
  const timeline = name === undefined ? undefined : timelines.get(name)

  showProcessList(timelines, name)
  setCurrent(byId('routing-link'), routing)
  byId('routing').hidden = !routing
  byId('process').hidden = !timeline
  setNotice(byId('nothing'), routing || timeline ? '' : `There is no process ${named ? `named ${named}` : 'to show'}.`)
  document.title = name ? `${name} · linegate` : 'linegate'

  if (!timeline || !page?.isFor(timeline.latest.status)) closePage()
  if (!timeline) return
  page ??= new ProcessPage(client, timeline.latest.status, () => pollSooner.abort())
  page.show(timeline)
}

function closePage(): void {
  page?.close()
  page = undefined
}

function showOutage(message: string): void {
  setNotice(byId('outage'), message)
  setText(byId('connection'), message ? 'offline' : 'live', message ? 'bad' : 'good')
  document.body.classList.toggle('offline', message !== '')
}

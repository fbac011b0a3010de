import t from 'tap'
import { BROWSER, openPage } from '../support/browser.js'
import { serve, serveOne } from '../support/gateway.js'
import { eventually } from '../support/wait.js'

const MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>&amp;'

const untilAtEnd = (page) =>
  eventually(() =>
    page.locator('#output').evaluate((pane) => pane.scrollHeight - pane.scrollTop - pane.clientHeight < 2),
  )

t.test("a child's text is only ever text, and is marked for what it is", BROWSER, async (t) => {
  const script = String.raw`printf '%s\n{%s\n' "$M" "$M"; printf '\033[31mred\033[0m\ncaf\351\n'; echo oops >&2; printf end`
  const gateway = await serve(t, { processes: { main: { command: script, env: { M: MARKUP }, protocol: 'routed' } } })
  const page = await openPage(t, gateway.url)
  await page.see('.row.state', 'exited (code 0)')
  await page.send(MARKUP)
  t.same(await page.locator('.row.stdout').allTextContents(), [MARKUP, `{${MARKUP}`, 'red', 'caf\ufffd', 'end'])
  const labelOf = (hasText) => page.locator('.row', { hasText }).locator('.tag').getAttribute('data-label')
  t.same(await Promise.all(['oops', 'caf', /^end$/].map(labelOf)), ['stderr', 'invalid text', 'partial'])
  t.equal(
    await page.getByText('red', { exact: true }).evaluate((span) => getComputedStyle(span).color),
    'rgb(194, 35, 54)',
  )

  await page.getByRole('link', { name: 'Addresses' }).click()
  await page.see('#addresses', 'main')
  await page.see('#dead-letters', MARKUP)
  t.equal(await page.locator('main :is(img, script)').count(), 0)
})

t.test('filter, pause, download and following', BROWSER, async (t) => {
  const gateway = await serveOne(t, 'echo Apple; echo pear; cat')
  const page = await openPage(t, gateway.url)
  await page.see('.row', 'pear')
  await page.push('Pause')
  await gateway.post('main/messages', `pineapple\n${'x'.repeat(1_000_000)}`)
  await page.see('#output-note', 'paused, 2 new')
  await page.getByLabel('Filter').fill('APPLE')
  t.same(await page.lines(), ['Apple'])
  await page.push('Resume')
  t.same(await page.lines(), ['Apple', 'pineapple'])

  await page.getByLabel('Filter').fill('')
  const [download] = await Promise.all([page.waitForEvent('download'), page.push('Download')])
  t.equal(download.suggestedFilename(), 'main.log')
  const saved = Buffer.concat(await (await download.createReadStream()).toArray()).toString()
  t.equal(saved, `Apple\npear\npineapple\n${'x'.repeat(2000)} [998,000 more characters]\n`)

  await gateway.post('main/messages', `${'apple\n'.repeat(100)}last`)
  await page.see('.row', 'last')
  await page.locator('#output').evaluate((pane) => {
    // The view scrolls to its end as it draws, and hears of that only with the next frame.
    document.getElementById('filter').dispatchEvent(new Event('input'))
    pane.style.maxHeight = '100px'
    pane.dispatchEvent(new Event('scroll'))
  })
  await t.resolves(untilAtEnd(page), 'a pane that shrinks goes on following')
})

// With no history to sample, a page must take all that the sockets hold, and Playwright gets a copy of each frame.
// Wide lines make those frames few.
for (const [mode, width] of Object.entries({ shared: 400, 'per-connection': 40_000 })) {
  t.test(`a flood leaves the page usable and the child unhindered (${mode})`, BROWSER, async (t) => {
    const flood = `yes $(printf %0${width}d 0) & read -r _; kill $!; wait; echo; echo calm`
    const gateway = await serveOne(t, `seq 1001; read -r _; ${flood}; cat`, { mode })
    const page = await openPage(t, gateway.url)
    await page.see('.row:last-child', '1001')
    await page.send('begin')
    await page.see('.row.stdout', '0000')
    await gateway.until(({ read }) => read.stdout.bytes > 400_000_000)
    if (mode === 'shared') await page.see('.row.gap', 'missed')
    t.ok((await page.locator('.row').count()) <= 1000)
    await page.send('stop')
    await page.see('.row:last-child', 'calm')
    await page.send('live again')
    await page.see('.row:last-child', 'live again')
    t.equal(await gateway.metric('linegate_backpressure_seconds_total'), 0)
    await t.resolves(untilAtEnd(page))
  })
}

import { chromium } from 'playwright-core'
import tap from 'tap'
import { needs, pathOf } from './system.js'

export const BROWSER = needs('chromium')

const QUIET = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
  '--no-first-run',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
]

/**
 * Each new window would start two more renderers, a spare and one for its address bar, and would draw through an
 * emulated GPU. This list of features replaces Playwright's, so its second line repeats those that matter here.
 */
const THRIFTY = [
  '--disable-gpu',
  '--disable-software-rasterizer',
  `--disable-features=${[
    'SpareRendererForSitePerProcess,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI',
    'AimEnabled,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PaintHolding,PreconnectToSearch',
  ]}`,
]

let launching

/** One browser serves a whole file, since a launch costs seconds. */
function sharedBrowser() {
  if (launching) return launching
  launching = chromium.launch({ executablePath: pathOf('chromium'), args: [...QUIET, ...THRIFTY] })
  tap.teardown(async () => (await launching).close())
  return launching
}

/** Opens a page with storage of its own. The test fails on a script error, a policy violation or a foreign request. */
export async function openPage(t, url, options = {}) {
  const browser = await sharedBrowser()
  const page = await browser.newPage({ viewport: { width: 1360, height: 820 }, reducedMotion: 'reduce', ...options })
  t.teardown(() => page.context().close())
  page.setDefaultTimeout(60_000)
  page.on('pageerror', (error) => t.error(error))
  page.on('console', (message) => /Content Security Policy|Trusted/.test(message.text()) && t.fail(message.text()))
  page.on('request', (request) => new URL(request.url()).origin !== new URL(url).origin && t.fail(request.url()))
  await page.goto(url)
  return Object.assign(page, {
    /** Waits for an element that has this text. */
    see: (selector, hasText) => page.locator(selector, { hasText }).first().waitFor(),
    push: (name) => page.getByRole('button', { name, exact: true }).click(),
    lines: () => page.locator('.row:is(.stdout, .stderr)').allTextContents(),
    async send(text) {
      await page.getByLabel('Message').fill(text)
      await page.keyboard.press('Enter')
    },
  })
}

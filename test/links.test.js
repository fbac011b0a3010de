// What the Markdown files point at exists: files, headings, and the source files that they name.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { ROOT } from './support/gateway.js'

const FOLDERS = ['bench', 'deploy', 'docs', 'examples', 'test']
const SOURCE_PATH = /(?<=`)(?:bench|cli|client|deploy|examples|plugins|routes|scripts|src|test)\/[\w./-]+\.[jt]s(?=`)/g

const filesIn = (folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name))
const pages = [...readdirSync(ROOT), ...FOLDERS.flatMap(filesIn)].filter(
  (file) => file.endsWith('.md') && !file.includes('node_modules'),
)
const proseOf = (page) => readFileSync(join(ROOT, page), 'utf8').replace(/^ *```.*?^ *```$/gms, '')
const linksIn = (prose) => prose.replace(/`[^`\n]*`/g, '').match(/(?<=\]\()(?!\w+:)[^)\s]+/g) ?? []

/** As GitHub makes them, which numbers a heading's repeats. */
function anchorsOf(page) {
  const headings = proseOf(page).match(/(?<=^#+ ).*/gm) ?? []
  const slugs = headings.map((text) => text.toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, ''))
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length
    return (repeats ? `${slug} ${repeats}` : slug).replaceAll(' ', '-')
  })
}

function resolves(page, link) {
  const [path, anchor] = link.split('#')
  const target = path ? join(dirname(page), path) : page
  return existsSync(join(ROOT, target)) && (!anchor || !target.endsWith('.md') || anchorsOf(target).includes(anchor))
}

t.test('every link and source path leads somewhere', async (t) => {
  for (const page of pages) {
    const prose = proseOf(page)
    const missing = (prose.match(SOURCE_PATH) ?? []).filter((path) => !existsSync(join(ROOT, path)))
    t.same([...linksIn(prose).filter((link) => !resolves(page, link)), ...missing], [], page)
  }
})

t.test('a wrong file or heading is noticed', async (t) => {
  const links = linksIn('[a](docs/api.md#errors) [b](docs/api.md#absent) [`c`](docs/absent.md) [d](#absent)')
  t.same(
    links.map((link) => resolves('README.md', link)),
    [true, false, false, false],
  )
})

t.test('the README links to every page of the manual', async (t) => {
  const linked = linksIn(proseOf('README.md'))
  t.same(
    pages.filter((page) => page.startsWith('docs') && !linked.includes(page)),
    [],
  )
})

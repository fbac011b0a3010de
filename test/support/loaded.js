import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

/** The files whose URLs are in `log`, and the sources that the bundles among them were made of, one to a line. */
export function loadedSources(log) {
  const files = [...new Set(log.match(/file:\/\/[^\s'"]+\.[cm]?js\b/g))].map((url) => fileURLToPath(url))
  const sourcesOf = (file) => readFileSync(file, 'utf8').match(/(?<=^\/\/ )\S+\.[cm]?[jt]s$/gm) ?? []
  return [...files, ...files.filter((file) => file.includes('/dist/cli/')).flatMap(sourcesOf)].join('\n')
}

import { readdirSync } from 'node:fs'
import { lostData } from './compare.js'
import { readJson } from './surface.js'

export const versions = readdirSync(import.meta.dirname).filter((name) => /^\d+\.\d+\.\d+/.test(name))
export const fixture = (version, name) => readJson(import.meta.dirname, version, `${name}.json`)

export function stillHolds(t, name, today, compare = lostData) {
  for (const version of versions) t.same(compare(fixture(version, name), today), [], `${name} of ${version}`)
}

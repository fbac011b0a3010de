// A worker for pools across gateways, which keeps its own record of what it handles.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempFolder } from './gateway.js'

/**
 * `hold…` waits for a file of that name, which with `.NODE` added lets only that node go on. `bad…` crashes until the
 * file `mended` exists. `holdbad…` does both.
 */
const WORKER = `while read -r line; do
  echo "$NODE $line" >> begun
  case $line in
    hold*) until [ -e "$line" ] || [ -e "$line.$NODE" ]; do sleep 0.02; done ;;
  esac
  case $line in
    bad* | holdbad*) [ -e mended ] || exit 1 ;;
  esac
  echo "$NODE $line"
done`

/** Workers that share one folder, whichever gateway runs them. */
export function workersIn(t) {
  const folder = tempFolder(t)
  writeFileSync(join(folder, 'begun'), '')
  const allBegun = () =>
    readFileSync(join(folder, 'begun'), 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => line.split(' '))
  return {
    on: (NODE, settings) => ({
      command: WORKER,
      pool: 'cluster',
      cwd: folder,
      env: { NODE },
      backoff: { min: '1ms' },
      ...settings,
    }),
    create: (file) => writeFileSync(join(folder, file), ''),
    /** Each node and message, in the order in which they were begun. */
    allBegun,
    /** The nodes that have begun this message, once for each time. */
    begun: (message) => allBegun().flatMap(([node, text]) => (text === message ? node : [])),
  }
}

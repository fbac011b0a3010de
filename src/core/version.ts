import { createRequire } from 'node:module'

/** By the package's own name, which holds wherever in dist/ this code ends up. */
export const VERSION: string = createRequire(import.meta.url)('linegate/package.json').version

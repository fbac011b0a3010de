// What tsc leaves undone: the command's mode, the console's static files, and the JSON Schema for editors.
import { chmodSync, cpSync, writeFileSync } from 'node:fs'
import { configSchema } from '../dist/src/config/schema.js'

chmodSync('dist/cli/main.js', 0o755)
cpSync('console/public', 'dist/web', { recursive: true })

const schema = { $schema: 'http://json-schema.org/draft-07/schema#', title: 'linegate', ...configSchema.schema }
writeFileSync('dist/linegate.schema.json', `${JSON.stringify(schema, null, 2)}\n`)

// What tsc leaves undone: the command's mode, and the JSON Schema for editors.
import { chmodSync, writeFileSync } from 'node:fs'
import { configSchema } from '../dist/src/config/schema.js'

chmodSync('dist/cli/main.js', 0o755)

const schema = { $schema: 'http://json-schema.org/draft-07/schema#', title: 'linegate', ...configSchema.schema }
writeFileSync('dist/linegate.schema.json', `${JSON.stringify(schema, null, 2)}\n`)

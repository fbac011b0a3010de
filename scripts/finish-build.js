// What tsc leaves undone: the console's static files, and the JSON Schema for editors.
import { cpSync, writeFileSync } from 'node:fs'
import { configSchema } from '../dist/src/config/schema.js'

cpSync('console/public', 'dist/web', { recursive: true })

const schema = { $schema: 'http://json-schema.org/draft-07/schema#', title: 'linegate', ...configSchema.schema }
const description = 'Stdio MCP servers as their hosts list them; each becomes a process.'
const mcpServers = { description, type: ['object', 'null'], additionalProperties: { type: 'object' } }
schema.properties = { ...schema.properties, mcpServers }
writeFileSync('dist/linegate.schema.json', `${JSON.stringify(schema, null, 2)}\n`)

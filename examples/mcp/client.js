// Lists the server's tools and calls one, over HTTP.
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'

const url = new URL('/mcp', process.env.LINEGATE_URL ?? 'http://127.0.0.1:8080')
const client = new Client({ name: 'example', version: '1.0.0' })
const transport = new StreamableHTTPClientTransport(url)
await client.connect(transport)

const { tools } = await client.listTools()
console.log(`tools: ${tools.map(({ name }) => name).join(', ')}`)
const { content } = await client.callTool({ name: 'add', arguments: { a: 40, b: 2 } })
console.log(`40 + 2 = ${content[0].text}`)
// Without this, the session's child would stay until mcp.idle is over.
await transport.terminateSession()
await client.close()

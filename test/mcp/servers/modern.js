// A server on the 2.x SDK, which speaks 2026-07-28 and the revisions before it.
import { once } from 'node:events'
import { McpServer } from '@modelcontextprotocol/server'
import { serveStdio } from '@modelcontextprotocol/server/stdio'
import { z } from 'zod'

const said = (text) => ({ content: [{ type: 'text', text: String(text) }] })
let cancelled = 0

serveStdio(() => {
  const server = new McpServer(
    { name: 'modern', version: '1.0.0' },
    { capabilities: { resources: { subscribe: true } } },
  )
  const tool = (name, shape, run) => server.registerTool(name, { inputSchema: z.object(shape) }, run)
  const progress = ({ mcpReq }, progress, total) =>
    mcpReq.notify({
      method: 'notifications/progress',
      params: { progressToken: mcpReq._meta.progressToken, progress, total },
    })

  tool('count', { to: z.number() }, async ({ to }, context) => {
    for (let step = 1; step <= to; step++) {
      await progress(context, step, to)
      await new Promise((resolve) => setTimeout(resolve, 20))
    }
    return said(process.pid)
  })
  tool('wait', {}, async (_args, context) => {
    await Promise.all([once(context.mcpReq.signal, 'abort'), progress(context, 0, 1)])
    return said(++cancelled)
  })
  tool('cancelled', {}, () => said(cancelled))
  tool('touch', { uri: z.string() }, async ({ uri }) => {
    await server.server.sendResourceUpdated({ uri })
    return said(uri)
  })
  tool('locate', { region: z.string().meta({ 'x-mcp-header': 'Region' }) }, ({ region }) => said(region))
  return server
})

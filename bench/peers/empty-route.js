// A Fastify route that takes a body and does nothing. Usage: PORT
import Fastify from 'fastify'

const app = Fastify()
app.post('/', async (_request, reply) => {
  reply.code(202)
  return { accepted: 1 }
})
await app.listen({ port: Number(process.argv[2]), host: '127.0.0.1' })

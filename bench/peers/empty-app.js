// Fastify with @fastify/websocket and no route. Usage: PORT
import websocket from '@fastify/websocket'
import Fastify from 'fastify'

const app = Fastify()
await app.register(websocket)
await app.listen({ port: Number(process.argv[2]), host: '127.0.0.1' })

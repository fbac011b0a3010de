import { realpath, stat } from 'node:fs/promises'
import { join, relative, sep } from 'node:path'
import send from '@fastify/send'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { noSuchRoute } from './errors.js'

/** Sends `path`, already URL-decoded, from under `root`. No dotfile is sent, and nothing outside, by link or otherwise. */
export async function sendFile(
  request: FastifyRequest,
  reply: FastifyReply,
  root: string,
  path: string,
): Promise<FastifyReply> {
  const isIndex = path === '' || path.endsWith('/')
  const found = await locate(root, isIndex ? `${path}index.html` : path)
  if (!found) throw noSuchRoute(request)
  if (found.isFolder) {
    const name = encodeURIComponent(path.slice(path.lastIndexOf('/') + 1))
    return reply.redirect(`./${name}/${/\?.*/s.exec(request.url)?.[0] ?? ''}`, 301)
  }
  const encoded = found.path.split(sep).map(encodeURIComponent).join('/')
  const { statusCode, headers, stream } = await send(request.raw, encoded, { root: found.root, index: false })
  return reply.code(statusCode).headers(headers).header('x-content-type-options', 'nosniff').send(stream)
}

async function locate(
  root: string,
  path: string,
): Promise<{ root: string; path: string; isFolder: boolean } | undefined> {
  // A leading dot is both a dotfile and the way out of the folder.
  const isHidden = (name: string): boolean => /(^|[/\\])\./.test(name)
  if (isHidden(path)) return undefined
  try {
    const [realRoot, real] = await Promise.all([realpath(root), realpath(join(root, path))])
    const inside = relative(realRoot, real)
    const stats = await stat(real)
    if (isHidden(inside) || join(realRoot, inside) !== real || !(stats.isFile() || stats.isDirectory()))
      return undefined
    return { root: realRoot, path: inside, isFolder: stats.isDirectory() }
  } catch {
    // Missing, unreadable and misspelled all look alike from outside.
    return undefined
  }
}

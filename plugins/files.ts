import { realpath, stat } from 'node:fs/promises'
import { join, relative, sep } from 'node:path'
import type { FastifyInstance, FastifyReply } from 'fastify'
import fp from 'fastify-plugin'
import { noSuchRoute } from './errors.js'

declare module 'fastify' {
  interface FastifyReply {
    /** Sends `path`, already URL-decoded, from under `root`. Never a dotfile, nor anything outside, even by a link. */
    sendFrom(root: string, path: string): Promise<FastifyReply>
  }
}

async function files(app: FastifyInstance): Promise<void> {
  app.decorateReply('sendFrom', sendFrom)
}

async function sendFrom(this: FastifyReply, root: string, path: string): Promise<FastifyReply> {
  const { request } = this
  const isIndex = path === '' || path.endsWith('/')
  const found = await locate(root, isIndex ? `${path}index.html` : path)
  if (!found) throw noSuchRoute(request)
  if (found.isFolder) {
    const name = encodeURIComponent(path.slice(path.lastIndexOf('/') + 1))
    return this.redirect(`./${name}/${/\?.*/s.exec(request.url)?.[0] ?? ''}`, 301)
  }
  const encoded = found.path.split(sep).map(encodeURIComponent).join('/')
  const { default: send } = await import('@fastify/send')
  const { statusCode, headers, stream } = await send(request.raw, encoded, { root: found.root, index: false })
  return this.code(statusCode).headers(headers).header('x-content-type-options', 'nosniff').send(stream)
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

export default fp(files, { name: 'linegate-files' })

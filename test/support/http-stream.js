import { once } from 'node:events'
import { get } from 'node:http'
import { Inbox } from './socket.js'
import { limited } from './wait.js'

/** An inbox of a live response's lines. `complete` settles with whether its final chunk came. */
export async function follow(gateway, path, headers = {}) {
  const request = get(gateway.urlOf(path), { headers: { ...gateway.headers, ...headers } })
  const [response] = await limited(once(request, 'response'), `the answer to GET ${path}`)
  const inbox = new Inbox()
  let held = ''
  response.setEncoding('utf8').on('data', (text) => {
    const lines = (held + text).split('\n')
    held = lines.pop()
    for (const line of lines) inbox.add(line)
  })
  const complete = new Promise((resolve) =>
    response
      .on('error', () => {})
      .on('close', () => {
        inbox.end()
        resolve(response.complete)
      }),
  )
  return Object.assign(inbox, {
    response,
    headers: response.headers,
    complete: limited(complete, `the end of ${path}`),
  })
}

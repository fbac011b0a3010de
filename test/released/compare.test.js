// The comparisons pass additions and fail losses, shown on altered copies of real fixtures.
import t from 'tap'
import { lostApi, lostData, lostSchema } from './compare.js'
import { fixture } from './fixtures.js'

/** Each case is what the complaints must match, or null for none, and an edit to the part that `pick` gives. */
function check(name, compare, pick, cases) {
  t.test(name, async (t) => {
    const released = fixture('0.1.0', name)
    for (const [complaint, edit] of [[null, () => {}], ...cases]) {
      const today = structuredClone(released)
      edit(pick(today))
      const lost = compare(released, today)
      if (complaint) t.match(lost.join('\n'), complaint, String(complaint))
      else t.same(lost, [], 'nothing is lost')
    }
  })
}

const set = Object.assign

check(
  'config-schema',
  (released, today) => lostSchema(released, today, 'input'),
  ({ properties: { server, processes } }) => ({
    server,
    port: server.properties.port,
    keys: processes.additionalProperties.properties,
  }),
  [
    [null, ({ keys }) => set(keys, { replicas: { type: 'integer', default: 1 } })],
    [null, ({ keys }) => keys.protocol.anyOf[0].enum.push('other')],
    [null, ({ keys }) => set(keys, { cwd: { anyOf: [{ type: 'array' }, keys.cwd], default: '.' } })],
    [null, ({ port }) => set(port.anyOf[0], { type: ['number', 'null'], maximum: 70_000 })],
    [/cwd is gone/, ({ keys }) => set(keys, { directory: keys.cwd, cwd: undefined })],
    [/protocol no longer allows "routed"/, ({ keys }) => keys.protocol.anyOf[0].enum.pop()],
    [/command no longer allows array/, ({ keys }) => keys.command.anyOf.pop()],
    [/command\/items no longer allows boolean/, ({ keys }) => keys.command.anyOf[1].items.type.pop()],
    [/command had the pattern/, ({ keys }) => set(keys.command.anyOf[0], { pattern: '^/' })],
    [/command had the maxLength/, ({ keys }) => set(keys.command.anyOf[0], { maxLength: 9 })],
    [/signal had the pattern/, ({ keys }) => set(keys.stop.properties.signal.anyOf[0], { enum: ['a'] })],
    [/port had the minimum 0 and has 1/, ({ port }) => set(port.anyOf[0], { minimum: 1 })],
    [/port had the default 8080 and has 80/, ({ port }) => set(port, { default: 80 })],
    [/origins had the default/, ({ server }) => server.properties.origins.default.push('*')],
    [/host has become required/, ({ server }) => server.required.push('host')],
  ],
)

check(
  'openapi',
  lostApi,
  ({ paths }) => {
    const { post } = paths['/v1/processes/{name}/messages']
    return { paths, post, receipt: post.responses[200].content['application/json'].schema }
  },
  [
    [null, ({ paths, post }) => set(paths, { '/v1/new': { post } })],
    [null, ({ post }) => post.parameters.unshift({ in: 'query', name: 'new', schema: {} })],
    [null, ({ receipt }) => receipt.required.push('new')],
    [/GET \/healthz is gone/, ({ paths }) => delete paths['/healthz']],
    [/query.wait is gone/, ({ post }) => post.parameters.shift()],
    [/query.wait has become required/, ({ post }) => set(post.parameters[0], { required: true })],
    [/body text\/plain is gone/, ({ post }) => delete post.requestBody.content['text/plain']],
    [/202 is gone/, ({ post }) => delete post.responses[202]],
    [/delivered is no longer always given/, ({ receipt }) => receipt.required.pop()],
    [/accepted no longer allows integer/, ({ receipt }) => set(receipt.properties.accepted, { type: 'string' })],
    [/needs another scope/, ({ post }) => set(post, { security: [{ token: ['control'] }] })],
  ],
)

check('metrics', lostData, (metrics) => metrics.linegate_messages_pending, [
  [null, ({ labels }) => labels.direction.unshift('new')],
  [/type was "gauge" and is "counter"/, (metric) => set(metric, { type: 'counter' })],
  [/direction is gone/, ({ labels }) => delete labels.direction],
  [/direction lacks "stdin"/, ({ labels }) => labels.direction.shift()],
])

check('commands', lostData, ({ tail }) => tail, [
  [null, (flags) => set(flags, { '--new': flags['-f'] })],
  [/tail\/-f is gone/, (flags) => delete flags['-f']],
  [/--lines\/defaults lacks "10"/, (flags) => set(flags['--lines'], { defaults: ['20'] })],
])

check('exports', lostData, (exports) => exports['./client'], [
  [null, ({ values }) => values.Client.methods.push('new')],
  [/methods lacks "connect"/, ({ values }) => values.Client.methods.pop()],
  [/Session is gone/, ({ types }) => delete types.Session],
])

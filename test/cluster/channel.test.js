// The link's promise, over a wire that loses, repeats and reorders packets.
import fc from 'fast-check'
import t from 'tap'
import { Channel } from '../../dist/src/cluster/link/channel.js'
import { escapeName, unescapeName } from '../../dist/src/cluster/nats/names.js'

const fates = fc.array(fc.constantFrom('arrives', 'lost', 'twice', 'late'), { maxLength: 200 })
const bodies = fc.array(fc.uint8Array({ maxLength: 300 }), { maxLength: 30 })

t.test('frames arrive once, whole and in order', async (t) => {
  const property = fc.asyncProperty(
    bodies,
    fates,
    fc.integer({ min: 1, max: 400 }),
    async (sent, plan, largestPayload) => {
      const wire = []
      const end = (to) => new Channel({ largestPayload, transmit: (header, bytes) => wire.push({ to, header, bytes }) })
      const ends = [end(1), end(0)]
      const got = []
      for (const [index, body] of sent.entries()) ends[0].send({ index }, Buffer.from(body))
      await null
      for (let step = 0; ends[0].bytes > 0; step++) {
        if (wire.length === 0) {
          ends[0].resend()
          ends[1].tick()
        }
        const packet = wire.shift()
        const fate = plan[step] ?? 'arrives'
        if (fate === 'twice' || fate === 'late') wire.push(packet)
        if (fate === 'twice' || fate === 'arrives') got.push(...ends[packet.to].receive(packet.header, packet.bytes))
      }
      return (
        got.length === sent.length &&
        got.every(({ head, body }, index) => head.index === index && body.equals(sent[index]))
      )
    },
  )
  await t.resolves(fc.assert(property))
})

t.test('every name has an escape of its own that NATS accepts', async (t) => {
  const property = fc.property(fc.stringMatching(/^[a0][d._-]{0,12}$/), (name) => {
    return /^[\w-]+$/.test(escapeName(name)) && unescapeName(escapeName(name)) === name
  })
  t.doesNotThrow(() => fc.assert(property))
})

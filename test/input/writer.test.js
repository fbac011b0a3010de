import fc from 'fast-check'
import t from 'tap'
import { InputBatch } from '../../dist/src/input/batch.js'
import { Writer } from '../../dist/src/input/writer.js'
import { textLines } from '../../dist/src/lines/messages.js'
import { eachOf, holds } from '../support/properties.js'

/** The documented rules, on strings. */
class Model {
  lines = []
  tail = ''
  out = []

  constructor(mode, capacity) {
    Object.assign(this, { mode, capacity })
  }

  get held() {
    return this.lines.join('').length + this.tail.length
  }

  releaseLines() {
    this.out.push(...this.lines.splice(0))
  }

  write(text) {
    const parts = (this.tail + text).split('\n')
    this.tail = parts.pop()
    this.lines.push(...parts.map((part) => `${part}\n`))
    if (this.mode === 'line') this.releaseLines()
    if (this.held >= this.capacity) this.flush()
  }

  send(text, awaited) {
    this.lines.push(`${text}\n`)
    if (this.mode === 'line' || awaited || this.held >= this.capacity) this.releaseLines()
  }

  flush() {
    this.releaseLines()
    if (this.tail) this.out.push(this.tail)
    this.tail = ''
  }

  setMode(mode) {
    this.mode = mode
    if (mode === 'line') this.releaseLines()
  }
}

const mode = fc.constantFrom('line', 'block')
const operation = fc.oneof(
  fc.tuple(fc.constant('write'), fc.stringMatching(/^[ab\n\r]{0,9}$/)),
  fc.tuple(fc.constant('send'), fc.stringMatching(/^[XY]{0,6}$/), fc.boolean()),
  fc.tuple(fc.constant('flush')),
  fc.tuple(fc.constant('setMode'), mode),
)

t.test('the writer', async (t) => {
  const followsModel = (mode, capacity, operations) => {
    const model = new Model(mode, capacity)
    const out = []
    let accepted = 0
    const target = {
      accepted: (batch) => {
        accepted += batch.ends.length
      },
      handOn: (batches) => out.push(...batches.flatMap(eachOf).map(String)),
    }
    const writer = new Writer(target, mode, capacity)
    const real = {
      write: (text) => writer.write(Buffer.from(text)),
      send: (text, awaited) => writer.send(new InputBatch(textLines(Buffer.from(text)), { awaited })),
      flush: () => writer.flush('explicit'),
      setMode: (mode) => {
        writer.mode = mode
      },
    }
    return operations.every(([name, ...args]) => {
      model[name](...args)
      real[name](...args)
      const counted = accepted === model.out.length + model.lines.length
      return (
        counted &&
        writer.heldBytes === model.held &&
        writer.heldBytes < capacity &&
        out.join('|') === model.out.join('|')
      )
    })
  }
  const property = fc.property(
    mode,
    fc.integer({ min: 1, max: 30 }),
    fc.array(operation, { maxLength: 40 }),
    followsModel,
  )
  await holds(t, 'hands on, holds and counts what a simple model does', property, 1000)
})

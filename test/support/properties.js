import fc from 'fast-check'

/** A seeded property as one assertion. `SEED=N` tries other cases, and `FUZZ=N` N times as many. */
export async function holds(t, description, property, runs = 300) {
  const numRuns = runs * Number(process.env.FUZZ ?? 1)
  await t.resolves((async () => fc.assert(property, { seed: Number(process.env.SEED ?? 147), numRuns }))(), description)
}

/** Cuts bytes into pieces of the given sizes, repeated as needed. */
export function cut(bytes, sizes) {
  const pieces = []
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]))
  }
  return pieces
}

/** Each message of a batch, newline included. */
export const eachOf = ({ bytes, ends }) =>
  Array.from(ends, (end, index) => bytes.subarray(index ? ends[index - 1] : 0, end))

export const ROUNDS = Number(process.env.ROUNDS ?? 5)

/** The median of some samples, with their extremes. */
export function summary(samples) {
  const sorted = samples.toSorted((a, b) => a - b)
  return { median: sorted[sorted.length >> 1], least: sorted[0], most: sorted.at(-1) }
}

/** Runs the contestants in turn, round after round, so that a slow spell of the machine hits all alike. */
export async function inTurn(contestants) {
  const samples = Object.fromEntries(Object.keys(contestants).map((name) => [name, []]))
  // The first round warms everyone up, and is not counted.
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [name, measure] of Object.entries(contestants)) {
      const sample = await measure()
      if (round > 0) samples[name].push(sample)
    }
  }
  return samples
}

/**
 * One row of the report. `ours` and `theirs` are samples. `target` is the least ratio of ours to theirs,
 * `ceiling` the greatest, and `limit` the most that ours may be by itself.
 */
export function row({ work, unit, ours, peer, theirs, target, ceiling, limit }) {
  const [own, other] = [summary(ours), theirs && summary(theirs)]
  const ratio = other && own.median / other.median
  const goal = target ? `≥ ${target}×` : ceiling ? `≤ ${ceiling}×` : limit ? `< ${limit}` : ''
  const met = target ? ratio >= target : ceiling ? ratio <= ceiling : limit ? own.median < limit : undefined
  return { work, unit, own, peer, other, ratio, target, goal, met }
}

export const TABLE_HEAD = '| work | linegate | peer | ratio | target |\n| --- | --- | --- | --- | --- |'

export function tableLine({ work, unit, own, peer, other, ratio, goal, met }) {
  const spread = ({ median, least, most }) =>
    `${short(median)}${least === most ? '' : ` (${short(least)}–${short(most)})`}`
  const cells = [
    `${work}, ${unit}`,
    spread(own),
    other ? `${peer} ${spread(other)}` : '',
    other ? `${Number(ratio.toPrecision(3))}×` : '',
    met === undefined ? '' : `${goal} ${met ? 'met' : '**missed**'}`,
  ]
  return `| ${cells.join(' | ')} |`
}

function short(value) {
  const [scale, suffix] = value >= 1e6 ? [1e6, 'M'] : value >= 1e4 ? [1e3, 'k'] : [1, '']
  return `${Number((value / scale).toPrecision(3))}${suffix}`
}

const WIDTH = 1000
const LEFT = 540
const ROW_HEIGHT = 24
const [LEAST, MOST] = [0.1, 1000]
const GRID = [1, 10, 100]

const x = (ratio) => (LEFT + ((WIDTH - LEFT - 20) * Math.log(ratio / LEAST)) / Math.log(MOST / LEAST)).toFixed(1)

/** An SVG of each row that has a target ratio: a bar for what was measured. */
export function chartOf(rows) {
  const shown = rows.filter(({ target }) => target)
  const bottom = 40 + shown.length * ROW_HEIGHT
  const grid = GRID.map(
    (ratio) =>
      `<path d="M${x(ratio)} 36V${bottom}" stroke="#d0d7de"/>` +
      `<text x="${x(ratio)}" y="${bottom + 16}" text-anchor="middle">${ratio}×</text>`,
  )
  const bars = shown.map(({ work, peer, ratio }, index) => {
    const y = 40 + index * ROW_HEIGHT
    return [
      `<text x="${LEFT - 10}" y="${y + 17}" text-anchor="end">${work} <tspan fill="#6e7781">/ ${peer}</tspan></text>`,
      `<path d="M${LEFT} ${y + 12}H${x(ratio)}" stroke="#4f5bd5" stroke-width="16"/>`,
      `<text x="${x(ratio)}" dx="6" y="${y + 17}">${Number(ratio.toPrecision(3))}×</text>`,
    ].join('')
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="22" font-size="14" font-weight="bold">linegate's rate as a multiple of its peer's (log scale)</text>
${[...grid, ...bars].join('\n')}
</svg>
`
}

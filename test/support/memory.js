// A gateway's memory once its garbage is collected. Without that, growth cannot be told from a collection that is due.
const PROBE = `
  process.on('SIGUSR2', async () => {
    for (let pass = 0; pass < 3; pass++) await gc({ type: 'major', execution: 'async' })
    const { rss, heapUsed, external } = process.memoryUsage()
    console.log(JSON.stringify({ memory: { live: heapUsed + external, resident: rss } }))
  })
`

/** The `nodeArgs` of a gateway that is to be measured. */
export const MEMORY_PROBE = ['--expose-gc', '--import', `data:text/javascript,${encodeURIComponent(PROBE)}`]

/** In bytes: `live` is the heap and the buffers in use. */
export async function memoryOf(gateway) {
  const known = gateway.log.items.length
  gateway.child.kill('SIGUSR2')
  return JSON.parse(await gateway.log.find((line, index) => index >= known && line.startsWith('{"memory"'))).memory
}

// A child on one gateway and its client on another, with NATS between them.
import { roundTrips } from './round-trips.js'
import { rate } from './streams.js'
import { inTurn, row } from './support/figures.js'
import { startLinegate, startNats, startWebsocketd, using } from './support/servers.js'
import { numberedLines, PRINTER } from './support/workload.js'

const path = (name) => `/v1/processes/${name}/stream`

/** Gives `work` the port of the gateway that has the processes, and that of a second one. */
function withTwoGateways(processes, work) {
  return using(startNats(), ({ port }) => {
    const cluster = (node) => ({ servers: [`nats://127.0.0.1:${port}`], node })
    return using(startLinegate({ cluster: cluster('near'), processes }), (near) =>
      using(startLinegate({ cluster: cluster('far') }), (far) => work(near.port, far.port)),
    )
  })
}

export async function cluster() {
  const [ourLines, theirLines] = [numberedLines(1_000_000), numberedLines(150_000)]
  const samples = await withTwoGateways({ printer: { command: PRINTER }, echo: { command: ['cat'] } }, (near, far) =>
    using(startWebsocketd(PRINTER), (websocketd) =>
      inTurn({
        far: () => rate(far, [path('printer')], ourLines, false),
        near: () => rate(near, [path('printer')], ourLines, false),
        theirs: () => rate(websocketd.port, ['/'], theirLines, true),
        farTrip: async () => 1e6 / (await roundTrips(far, path('echo'), 3000)).rate,
        nearTrip: async () => 1e6 / (await roundTrips(near, path('echo'), 3000)).rate,
      }),
    ),
  )
  const lines = { unit: 'lines/s', peer: 'websocketd', theirs: samples.theirs }
  const trips = { unit: 'µs', ours: samples.farTrip, peer: 'on its own gateway', theirs: samples.nearTrip }
  return [
    row({ work: '100-byte lines to a subscriber on a second gateway', ours: samples.far, ...lines, target: 3 }),
    row({ work: "the same on the child's own gateway, while they are stored", ours: samples.near, ...lines }),
    row({ work: 'echo through a second gateway, mean round trip', ...trips }),
  ]
}

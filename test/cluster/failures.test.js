import t from 'tap'
import { Failures } from '../../dist/src/cluster/nats/failures.js'

for (const [isClustered, seconds] of [
  [false, 15],
  [true, 45],
]) {
  t.test(`timeouts count as a refusal after ${seconds} s, with clustered ${isClustered}`, async (t) => {
    let now = 0
    t.capture(performance, 'now', () => now)
    const failures = new Failures({ isUp: true, isClustered, losses: 0, fault() {} }, 'cannot read', 'main')
    for (; now < seconds * 1000; now += 3000) failures.add(new Error('timeout'))
    t.equal(failures.lasting, undefined)
    failures.add(new Error('timeout'))
    t.equal(failures.lasting, 'timeout')
  })
}

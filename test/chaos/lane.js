import { eventually } from '../support/wait.js'
import { faultsFor } from './faults.js'
import { Feeder } from './feeder.js'
import { Follower } from './follower.js'
import { RECIPIENTS, SENDERS } from './messages.js'
import { Random } from './random.js'

/** One source with its clients. Its faults follow one another; those of other lanes fall at the same time. */
export class Lane {
  /** The kind of each fault so far. */
  struck = []

  constructor(gateway, name, seed, problems) {
    Object.assign(this, { gateway, name, problems })
    this.random = new Random(`${seed} ${name}`)
    this.feeder = new Feeder(gateway, name, new Random(`${seed} ${name} batches`))
    this.faults = new Random(`${seed} ${name} faults`).deal(faultsFor(name, RECIPIENTS[SENDERS.indexOf(name)]))
    /** One subscriber keeps reading, one comes and goes, and one has `slow=skip` and falls behind. */
    this.witness = new Follower(gateway, name, problems)
    this.rover = new Follower(gateway, name, problems)
    this.skipper = new Follower(gateway, name, problems, '&slow=skip')
  }

  async open() {
    await this.feeder.open()
    await this.witness.connect('ndjson')
    await this.rover.connect('websocket')
    await this.skipper.connect('websocket')
  }

  /** Goes on until it has had `faults` in all, with `lines` spread between them. It ends early on a problem. */
  async run(faults, lines) {
    const { feeder, struck } = this
    while (struck.length < faults && this.problems.length === 0) {
      const due = (lines * (struck.length + 1)) / faults
      while (feeder.accepted < due) await eventually(() => (feeder.random.below(8) ? feeder.post() : feeder.deliver()))
      await eventually(() => feeder.post())
      const [kind, strike] = this.faults.next().value
      await strike(this)
      struck.push(kind)
    }
  }

  async catchUp() {
    const { next } = (await this.gateway.get(`${this.name}/output?tail=0`)).json
    await eventually(() => [this.witness, this.rover, this.skipper].every(({ lastSeq }) => lastSeq >= next))
  }
}

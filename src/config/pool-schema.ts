import { type Field, nullable, optional, required, section, type ValueOf, withShorthand } from './fields.js'
import { regularExpression } from './program-fields.js'
import { boolean, duration, integer } from './scalars.js'

const ackSettings = section({
  line: optional(nullable(regularExpression), null, 'Which stdout lines are answers; null for every one.'),
  window: optional(integer(1, 100_000), 1, 'How many messages one child may have unanswered.'),
  timeout: optional(nullable(duration(1)), null, 'A run that leaves its oldest message unanswered so long has failed.'),
  attempts: optional(integer(1, 1e6), 3, 'How many runs may fail on a message before it is a dead letter.'),
})

const MOST_REPLICAS = 1e6

const range = section({
  min: optional(integer(0, MOST_REPLICAS), 1, 'So many always run.'),
  max: required(integer(1, MOST_REPLICAS), 'More are added, up to this, while work waits and none is free.'),
  idle: optional(duration(1), '1m', 'One above min is stopped once it has been idle so long.'),
})

export const ack: Field<ValueOf<typeof ackSettings> | null> = withShorthand(boolean, ackSettings, (isOn) =>
  isOn ? {} : null,
)

export const replicas: Field<ValueOf<typeof range> | null> = withShorthand(
  integer(1, MOST_REPLICAS),
  range,
  (count) => ({
    min: count,
    max: count,
  }),
)

import { optional, required, section, type ValueOf } from './fields.js'
import { duration, path, size } from './scalars.js'

const retention = section({
  size: optional(size(64 * 1024, 2 ** 40), '256MiB', "The most of each process's output that is kept."),
  age: optional(duration(1000), '7d', 'How long output is kept.'),
})

export const storage = section({
  dir: required(path, 'The folder, which is made if it is missing.'),
  retention: optional(retention, {}, 'The bounds of stored output.'),
})

export type StorageConfig = ValueOf<typeof storage>

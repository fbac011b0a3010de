import { type Field, list, optional, required, section, type ValueOf, withShorthand } from './fields.js'
import type { Place } from './place.js'
import { integer, path, size, text } from './scalars.js'

const paths = list(path)

/** One path, or a list of them. */
export const envFile: Field<string[]> = {
  ...paths,
  schema: { anyOf: [path.schema, paths.schema] },
  read: (place: Place) => (place.isNull || place.items() ? paths.read(place) : [path.read(place)]),
}

const filePath: Field<string> = {
  ...path,
  read(place: Place): string {
    if (place.written()?.endsWith('/')) place.fail('this names a folder; add the name of the file')
    return path.read(place)
  },
}

const logFileSettings = section({
  path: required(filePath, 'The file. Its folder is made if it is missing.'),
  size: optional(size(1, 2 ** 40), '10MiB', 'The file is rotated before a line would take it past this.'),
  keep: optional(integer(0, 1000), 5, 'How many rotated files are kept, as PATH.1 (the newest) and up.'),
})

export type LogFileConfig = ValueOf<typeof logFileSettings>

/** Left as written, since the section expands and checks it. */
const shortPath = text('a path', /^(?!(true|false)$)./, { literal: true })

export const logFile: Field<LogFileConfig | null> = withShorthand(shortPath, logFileSettings, (written) => ({
  path: written || '.',
}))

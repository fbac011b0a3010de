// All that each release offered, as record.js took it down, still holds.
import t from 'tap'
import { ROOT } from '../support/gateway.js'
import { lostApi, lostData, lostSchema } from './compare.js'
import { fixture, stillHolds, versions } from './fixtures.js'
import * as surface from './surface.js'

t.ok(versions.includes('0.1.0'), 'the first release is recorded')

t.test('routes and metrics', async (t) => {
  const { openapi, metrics } = await surface.readLoneGateway(t, ROOT)
  stillHolds(t, 'openapi', openapi, lostApi)
  stillHolds(t, 'metrics', metrics)
})

t.test('configuration keys', async (t) => {
  stillHolds(t, 'config-schema', surface.readConfigSchema(ROOT), (released, today) =>
    lostSchema(released, today, 'input'),
  )
})

t.test('exports', async (t) => stillHolds(t, 'exports', await surface.readExports(ROOT)))

t.test('commands and flags', async (t) => {
  for (const version of versions) {
    for (const [command, flags] of Object.entries(fixture(version, 'commands'))) {
      // Flags are parsed before help is given, so this also shows that each is accepted.
      const args = Object.entries(flags).flatMap(([flag, { takesValue }]) => (takesValue ? [flag, '1'] : [flag]))
      const help = await surface.helpOf(ROOT, command, ...args)
      t.same(lostData(flags, surface.flagsIn(help)), [], `${command} of ${version}`)
    }
  }
})

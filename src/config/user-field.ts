import { messageOf } from '../core/errors.js'
import { findAccount } from '../os/account.js'
import type { Account } from '../os/subprocess.js'
import type { Field } from './fields.js'
import type { Place, Reading } from './place.js'
import { text } from './scalars.js'

const USER_AND_GROUP = /^[^\s:+-][^\s:]*(:[^\s:+-][^\s:]*)?$/
const written = text('a user, as NAME, UID or NAME:GROUP', USER_AND_GROUP, {
  schema: { type: ['string', 'integer'], pattern: USER_AND_GROUP.source, minimum: 0 },
})

/** A look-up runs programs, so each is made once for a file, and anew at each reload. */
const found = new WeakMap<Reading, Map<string, Account>>()

export const user: Field<Account | null> = {
  schema: written.schema,
  read(place: Place): Account | null {
    const name = written.read(place)
    if (!name) return null
    const accounts = found.get(place.reading) ?? new Map<string, Account>()
    found.set(place.reading, accounts)
    try {
      if (!accounts.has(name)) accounts.set(name, findAccount(name))
    } catch (error) {
      place.fail(messageOf(error))
    }
    return accounts.get(name) ?? null
  },
  show: (account: Account | null) => account?.written,
}

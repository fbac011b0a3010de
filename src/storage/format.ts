/** Storage format 1. A change to what these tables mean needs a new number and a migration. */
export const FORMAT = 1

export const DATABASE_FILE = 'linegate.db'

export const TABLES = `
  CREATE TABLE queues (process TEXT PRIMARY KEY, state TEXT NOT NULL) STRICT;
  CREATE TABLE messages (
    process TEXT NOT NULL, first INTEGER NOT NULL, count INTEGER NOT NULL, time INTEGER NOT NULL,
    key BLOB, bytes BLOB NOT NULL, UNIQUE (process, first)
  ) STRICT;
  CREATE TABLE dead_letters (
    process TEXT NOT NULL, id INTEGER NOT NULL, time TEXT NOT NULL, reason TEXT NOT NULL, attempts INTEGER NOT NULL,
    key BLOB, bytes BLOB NOT NULL, UNIQUE (process, id)
  ) STRICT;
`

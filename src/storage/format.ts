/** Storage format 1. A change to what these tables mean needs a new number and a migration. */
export const FORMAT = 1

/** SQLite's `application_id`: the letters "LGAT". */
export const APPLICATION_ID = 0x4c474154

export const DATABASE_FILE = 'linegate.db'
export const LOCK_FILE = 'linegate.lock'
export const RESERVE_FILE = 'linegate.reserve'

export const TABLES = `
  CREATE TABLE queues (process TEXT PRIMARY KEY, state TEXT NOT NULL) STRICT;
  CREATE TABLE messages (
    process TEXT NOT NULL, first INTEGER NOT NULL, count INTEGER NOT NULL, time INTEGER NOT NULL,
    key BLOB, crc INTEGER NOT NULL, bytes BLOB NOT NULL, UNIQUE (process, first)
  ) STRICT;
  CREATE TABLE dead_letters (
    process TEXT NOT NULL, id INTEGER NOT NULL, time TEXT NOT NULL, reason TEXT NOT NULL, attempts INTEGER NOT NULL,
    key BLOB, bytes BLOB NOT NULL, UNIQUE (process, id)
  ) STRICT;
  -- Bytes that were written to a process's stdin after the last newline. They are not a message yet.
  CREATE TABLE unfinished_lines (process TEXT PRIMARY KEY, bytes BLOB NOT NULL) STRICT;
  CREATE TABLE idempotency_keys (
    process TEXT NOT NULL,    -- "gateway" for the keys of addresses
    number INTEGER NOT NULL,  -- in the order of first use
    id BLOB NOT NULL,         -- a hash of the token, the address if any, and the key, with spaces between them
    digest TEXT NOT NULL,     -- a hash of the first use's parameters and body
    expires INTEGER NOT NULL, -- in milliseconds since 1970
    outcome TEXT NOT NULL,    -- JSON: what a repeat is told; for accepted messages, their "first" and "count"
    reply BLOB,               -- the reply to a request, while it is kept
    UNIQUE (process, number)
  ) STRICT;
  -- A row for each process's log. next is the seq of its next event, and stdout and stderr count the lines before that.
  -- While a gateway has the log, reserved is the highest seq that it may use, and after a crash the log goes on above
  -- that. A clean stop sets it to NULL. written is the sum of the sizes of all the blocks that were ever stored.
  CREATE TABLE logs (
    process TEXT PRIMARY KEY, epoch TEXT NOT NULL, next INTEGER NOT NULL, stdout INTEGER NOT NULL,
    stderr INTEGER NOT NULL, reserved INTEGER, written INTEGER NOT NULL
  ) STRICT;
  -- A row for each block of count events, from the seq first. stdout and stderr count the lines before the block, time
  -- is when it was stored, in Unix milliseconds, and start is what logs.written was then. bytes has a frame for each
  -- read or state, as a block in JetStream has: two 32-bit big-endian lengths, a head in JSON, and the lines.
  CREATE TABLE output (
    process TEXT NOT NULL, first INTEGER NOT NULL, count INTEGER NOT NULL, stdout INTEGER NOT NULL,
    stderr INTEGER NOT NULL, time INTEGER NOT NULL, start INTEGER NOT NULL, bytes BLOB NOT NULL, UNIQUE (process, first)
  ) STRICT;
`

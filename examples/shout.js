// Prints each line that it reads, in capitals. It knows nothing of linegate.
import { createInterface } from 'node:readline'

for await (const line of createInterface({ input: process.stdin })) console.log(line.toUpperCase())

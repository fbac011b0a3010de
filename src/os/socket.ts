import type { Socket } from 'node:net'
import { platform } from './platform.js'

interface WithHandle {
  _handle?: { fd?: number; writeQueueSize?: number } | null
}

/**
 * Bytes that a socket's peer has yet to take. Node reports a write only once all of it is gone, and the kernel asks
 * for more only when megabytes are, so by those signs a slow reader would look like a stalled one.
 */
export function backlogOf(socket: Socket): number {
  const { fd = -1, writeQueueSize = 0 } = (socket as WithHandle)._handle ?? {}
  return writeQueueSize + (fd >= 0 ? platform().unsentBytes(fd) : 0)
}

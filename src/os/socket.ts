import { writeSync } from 'node:fs'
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

/** Beyond this, the stream's own cost no longer matters, and the kernel is likelier to take only part. */
const MOST_AT_ONCE = 4096

/**
 * Writes a little to an idle socket without its stream, whose machinery costs as much again as the system call.
 * Gives how many bytes were taken; the caller writes the rest in the usual way.
 */
export function writeAtOnce(socket: Socket, bytes: Buffer): number {
  const fd = (socket as WithHandle)._handle?.fd ?? -1
  const isIdle = socket.writable && socket.writableLength === 0 && !('encrypted' in socket)
  if (fd < 0 || !isIdle || bytes.length > MOST_AT_ONCE) return 0
  try {
    return writeSync(fd, bytes)
  } catch {
    // The usual write meets the same full or broken connection, and waits or reports it.
    return 0
  }
}

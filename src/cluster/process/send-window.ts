import type { Messages } from '../../lines/messages.js'

const WINDOW_BYTES = 1024 * 1024
const FRAME_OVERHEAD = 512

/** What one WebSocket has sent across NATS that is not yet accepted. The socket is not read while that is much. */
export class SendWindow {
  private bytes = 0
  private whenRoom: (() => void) | undefined

  get hasRoom(): boolean {
    return this.bytes < WINDOW_BYTES
  }

  /** Gives the function that says that they are accepted or refused. Repeating that is harmless. */
  add(messages: Messages): () => void {
    let cost = messages.bytes.length + FRAME_OVERHEAD
    this.bytes += cost
    return () => {
      this.bytes -= cost
      cost = 0
      if (this.whenRoom) this.onRoom(this.whenRoom)
    }
  }

  onRoom(callback: () => void): void {
    const hasRoom = this.bytes <= WINDOW_BYTES / 2
    this.whenRoom = hasRoom ? undefined : callback
    if (hasRoom) callback()
  }
}

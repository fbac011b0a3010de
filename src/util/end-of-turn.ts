let ending: Promise<void> | undefined

/** Settles once this turn of the event loop has read all its sockets. All who wait share one promise. */
export function endOfTurn(): Promise<void> {
  ending ??= new Promise((resolve) => {
    setImmediate(() => {
      ending = undefined
      resolve()
    })
  })
  return ending
}

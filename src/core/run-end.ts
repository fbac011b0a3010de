import type { RunEnd } from './wire.js'

/** No run follows this state without a command. */
export function hasEnded(state: unknown): state is 'exited' | 'failed' {
  return state === 'exited' || state === 'failed'
}

/** Why a run ended, in words. Undefined for a change of state that ends no run. */
export function causeOfEnd({ error, signal, code }: Partial<RunEnd>): string | undefined {
  return error ?? (signal ? `killed by ${signal}` : typeof code === 'number' ? `exit code ${code}` : undefined)
}

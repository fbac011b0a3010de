import { platform } from '../os/platform.js'
import type { ProcessConfig } from './process-schema.js'

/** Finds the uses of `stdin.pace`, `ack` and `replicas` that cannot work. */
export function checkPool(config: ProcessConfig, report: (key: string, message: string) => void): void {
  const { ack, replicas, protocol, mode, stdin, stdout, maxInstances } = config
  const portableBecause = stdin.pace || replicas ? platform().portableBecause : undefined
  const blind = `must see when the pipe is empty, which the portable path (${portableBecause}) cannot; use ack`
  if (stdin.pace && portableBecause) report('stdin.pace', blind)
  if (ack) {
    if (protocol !== 'lines') report('ack', `needs protocol: lines, since ${protocol} does not answer in order`)
    if (stdout.framing === 'bytes') report('ack', 'needs stdout.framing: lines, since an answer is a line')
    if (mode !== 'shared') report('ack', 'needs mode: shared, since a per-connection child has no next run')
  }
  if (!replicas) return
  const { min, max } = replicas
  if (min > max) report('replicas', `min is ${min} and max is ${max}; give a min that is no larger`)
  if (max > maxInstances) report('replicas', `${max} is more than maxInstances, which is ${maxInstances}; raise that`)
  if (protocol === 'routed') report('replicas', 'a routed process needs one child to own its address; remove it')
  if (mode !== 'shared') report('replicas', 'needs mode: shared; per-connection has a child for each WebSocket')
  if (stdout.framing === 'bytes') report('replicas', "needs stdout.framing: lines, or the replicas' bytes would mix")
  if (stdin.flush === 'block') report('replicas', 'needs stdin.flush: line, since replicas have no one stdin to flush')
  if (!ack && protocol === 'lines' && portableBecause) report('replicas', `without ack, the gateway ${blind}`)
}

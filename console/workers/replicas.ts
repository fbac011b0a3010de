import { plural, replicaLabel } from '../../client/format.js'
import type { ProcessStatus, ReplicaStatus } from '../../client/index.js'
import { byId, element, setChildren, setText } from '../dom.js'
import { STATE_TONES } from '../summary.js'

export function attachScaling(scale: (count: number) => void, signal: AbortSignal): void {
  const box = byId<HTMLInputElement>('replica-count')
  box.value = ''
  const submit = (event: Event): void => {
    event.preventDefault()
    scale(box.valueAsNumber)
    box.value = ''
  }
  byId('scale').addEventListener('submit', submit, { signal })
}

export function showReplicas({ replicas, pool }: ProcessStatus): void {
  byId('pool').hidden = !replicas
  byId('scale-note').hidden = !pool
  byId<HTMLInputElement>('replica-count').placeholder = pool ? '' : String(replicas?.length ?? '')
  setChildren(byId('replicas'), replicas?.map(tile) ?? [])
}

function tile({ replica, state, pid, restarts, node }: ReplicaStatus): HTMLElement {
  const pill = element('span', 'pill')
  setText(pill, state, STATE_TONES[state])
  const facts = [pid !== null && `pid ${pid}`, plural(restarts, 'restart')].filter(Boolean).join(' · ')
  return element('li', '', element('b', '', replicaLabel(replica, node)), pill, element('small', '', facts))
}

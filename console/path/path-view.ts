import { byId, element, setText } from '../dom.js'
import type { Timeline } from '../timeline.js'
import { diagnose } from './diagnosis.js'
import { type Stage, stagesOf } from './stages.js'

/** Each box is kept and updated, so that its animations run on. */
const boxes = new Map<Stage['name'], ReturnType<typeof createBox>>()

export function showPath(timeline: Timeline): void {
  const diagnosis = diagnose(timeline)
  byId('diagnosis').dataset.tone = diagnosis.tone
  setText(byId('diagnosis-title'), diagnosis.title)
  setText(byId('diagnosis-detail'), diagnosis.detail)

  for (const stage of stagesOf(timeline)) {
    const { box, value, count, level } = boxes.get(stage.name) ?? createBox(stage)
    if (diagnosis.stages.includes(stage.name)) box.dataset.tone = diagnosis.tone
    else delete box.dataset.tone
    box.classList.toggle('moving', stage.moving)
    box.classList.toggle('vacant', stage.fill === 0)
    box.classList.toggle('blocked', stage.name === 'child' && diagnosis.flag === 'jammed')
    setText(value, stage.value)
    setText(count, stage.count)
    level.style.width = `${(stage.fill ?? 0) * 100}%`
  }
}

function createBox({ name, purpose }: Stage): Record<'box' | 'value' | 'count' | 'level', HTMLElement> {
  const value = element('b')
  const count = element('span', 'count')
  const level = element('i')
  const box = element('li', 'stage', element('h3', '', name), value, element('span', 'gauge', level), count)
  box.dataset.stage = name
  box.title = purpose
  byId('stages').append(box)
  const parts = { box, value, count, level }
  boxes.set(name, parts)
  return parts
}

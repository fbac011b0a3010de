/** The only ways in which the console builds its page. None of them parses markup. */

export type Tone = 'good' | 'warn' | 'bad' | 'quiet'

export function byId<E extends HTMLElement = HTMLElement>(id: string): E {
  const found = document.getElementById(id)
  if (!found) throw new Error(`index.html has no element #${id}`)
  return found as E
}

export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  className = '',
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const created = document.createElement(tag)
  if (className) created.className = className
  created.append(...children)
  return created
}

/** Unchanged text is left alone, so that a selection survives and a screen reader does not repeat it. */
export function setText(target: HTMLElement, text: string, tone?: Tone): void {
  if (target.textContent !== text) target.textContent = text
  if (tone) target.dataset.tone = tone
}

/** Hides the element while it has nothing to say. */
export function setNotice(target: HTMLElement, text: string): void {
  setText(target, text)
  target.hidden = text === ''
}

/** Replaces only the children that differ, for the same reason as `setText`. */
export function setChildren(parent: Element, children: Element[]): void {
  children.forEach((child, index) => {
    const present = parent.children[index]
    if (!present) parent.append(child)
    else if (!present.isEqualNode(child)) present.replaceWith(child)
  })
  while (parent.children.length > children.length) parent.lastElementChild?.remove()
}

export function setCurrent(link: HTMLElement, current: boolean): void {
  if (current) link.setAttribute('aria-current', 'page')
  else link.removeAttribute('aria-current')
}

const clock = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' })

export function timeOfDay(time: string): string {
  return clock.format(new Date(time))
}

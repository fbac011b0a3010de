import { byId, setText } from '../dom.js'
import { GATEWAY, hasToken } from '../token.js'
import { curlLines, type Target } from './curl-lines.js'

const CONFIRM_MS = 1500

export function attachCurlLine(target: Target, signal: AbortSignal): void {
  const lines = curlLines(target, GATEWAY.origin + GATEWAY.pathname, hasToken())
  const [choice, line, button] = [byId<HTMLSelectElement>('curl-kind'), byId('curl'), byId('copy')]
  const show = (): void => setText(line, lines[choice.value] ?? '')
  const copy = async (): Promise<void> => {
    getSelection()?.selectAllChildren(line)
    // Over plain HTTP to another host there is no `navigator.clipboard`, but a selection can still be copied.
    const isCopied = await (navigator.clipboard?.writeText(line.textContent ?? '') ?? Promise.reject()).then(
      () => true,
      () => document.execCommand('copy'),
    )
    setText(button, isCopied ? 'Copied' : 'Press Ctrl+C')
    setTimeout(setText, CONFIRM_MS, button, 'Copy')
  }
  choice.replaceChildren(
    ...Object.entries(lines).map(([use, text]) => new Option(`${text.split(' ', 1)}: ${use}`, use)),
  )
  choice.addEventListener('change', show, { signal })
  button.addEventListener('click', copy, { signal })
  show()
}

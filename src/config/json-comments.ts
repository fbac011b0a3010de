/** Strings and YAML's own comments are matched too, so that a `//` inside one is passed over. */
const TOKEN = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|'[^'\n]*'|(?<!\S)#.*|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)/g
const STRING_OR_TRAILING_COMMA = /("[^"\\]*(?:\\.[^"\\]*)*")|,(?=\s*[\]}])/g

/**
 * Puts spaces in place of the comments of a JSON file, which YAML would read as text. In YAML that only looks like
 * JSON, as `{command: [ls, /*]}` does, they stay.
 */
export function withoutJsonComments(text: string, file: string): string {
  if (!/^\s*[{/]/.test(text)) return text
  const blanked = blankComments(text, () => true)
  if (blanked === text || isJson(blanked)) return blanked
  if (!/\.json[c5]?$/i.test(file)) return text
  // Keys or values may be unquoted here, so what could be a URL, a path or a glob is left alone.
  return blankComments(text, (token, at) => {
    const beginsLine = text.slice(text.lastIndexOf('\n', at) + 1, at).trim() === ''
    return beginsLine || (/[\s,"'[\]{}]/.test(text.charAt(at - 1)) && /[\s"']/.test(token.charAt(2)))
  })
}

function blankComments(text: string, isComment: (token: string, at: number) => boolean): string {
  return text.replace(TOKEN, (token: string, at: number) => {
    const isClosed = token.startsWith('//') || (token.startsWith('/*') && token.endsWith('*/'))
    return isClosed && isComment(token, at) ? token.replace(/[^\n]/g, ' ') : token
  })
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text.replace(STRING_OR_TRAILING_COMMA, '$1'))
    return true
  } catch {
    return false
  }
}

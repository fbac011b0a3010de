import { SECRET_NAME } from './place.js'

const SECRET_VARIABLE = /(^|_)(PAT|DSN|PASS|PWD|HEADERS|COOKIE|WEBHOOK)(_|$)/i
const URL_PASSWORD = /:\/\/[^/:@\s]*:([^/\s]+)@/

/** The values that look like secrets by their names, other than paths and flags, and the passwords in URLs. */
export function likelySecrets(pairs: [name: string, value: string][]): string[] {
  return pairs.flatMap(([name, value]) => {
    const isSecret = (SECRET_NAME.test(name) || SECRET_VARIABLE.test(name)) && !/^([.~]*\/|--(?!-))/.test(value)
    // A key of several lines reaches the log a line at a time.
    const whole = isSecret ? [value, ...value.split('\n')] : []
    return whole.concat(URL_PASSWORD.exec(value)?.[1] ?? [])
  })
}

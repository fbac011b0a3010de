import { MASK } from './scalars.js'
import type { Config } from './schema.js'

/** A shorter secret turns up inside innocent text by chance, so it is only matched whole. */
const SHORTEST_DISTINCTIVE = 8

function secretsOf(config: Config): string[] {
  return config.auth.tokens.map(({ token }) => token)
}

export function holdsSecret(text: string, config: Config): boolean {
  return redact(text, config) !== text
}

export function redact(text: string, config: Config): string {
  let redacted = text
  for (const secret of secretsOf(config)) {
    if (text === secret) return MASK
    if (secret.length >= SHORTEST_DISTINCTIVE) redacted = redacted.replaceAll(secret, MASK)
  }
  return redacted
}

/** The gateway's own environment, less its secrets. */
export function inheritedEnvironment(config: Config): Record<string, string> {
  const isSafe = ([name, value]: [string, string | undefined]): boolean =>
    name !== 'LINEGATE_TOKEN' && !config.secretVariables.has(name) && !holdsSecret(value ?? '', config)
  return Object.fromEntries(Object.entries(process.env).filter(isSafe)) as Record<string, string>
}

import { clusterSecrets } from './cluster-schema.js'
import { MASK } from './scalars.js'
import type { Config } from './schema.js'

/** A shorter secret turns up inside innocent text by chance, so it is only matched whole. */
const SHORTEST_DISTINCTIVE = 8

const MOST_CHILD_SECRETS = 2000

export const GATEWAY_SECRETS = ['LINEGATE_TOKEN', 'LINEGATE_NATS']

const known = new WeakMap<Config, string[]>()

/** The longest come first, so that one secret inside another leaves nothing of either. */
function secretsOf(config: Config): string[] {
  let secrets = known.get(config)
  if (secrets) return secrets
  const forNats = config.cluster ? clusterSecrets(config.cluster) : []
  // It stays a secret where a flag has overridden it, and in `check`, which does not add it to the tokens.
  const fromEnvironment = environmentOf(config).LINEGATE_TOKEN || []
  secrets = [config.auth.tokens.map(({ token }) => token), fromEnvironment, forNats].flat()
  secrets.sort((a, b) => b.length - a.length)
  known.set(config, secrets)
  return secrets
}

export function holdsSecret(text: string, config: Config): boolean {
  return masked(text, secretsOf(config)) !== text
}

export function redact(text: string, config: Config): string {
  if (config.childSecrets.size === 0) return masked(text, secretsOf(config))
  const ofChildren = [...config.childSecrets].filter(({ length }) => length >= SHORTEST_DISTINCTIVE)
  const all = [...secretsOf(config), ...ofChildren].sort((a, b) => b.length - a.length)
  return masked(text, all)
}

/** For those that turn up after the configuration was read, in env files. Past the bound, the longest unseen go. */
export function addChildSecrets({ childSecrets }: Config, secrets: Iterable<string>): void {
  for (const secret of secrets) {
    childSecrets.delete(secret)
    childSecrets.add(secret)
  }
  for (const oldest of childSecrets) if (childSecrets.size > MOST_CHILD_SECRETS) childSecrets.delete(oldest)
}

function masked(text: string, secrets: string[]): string {
  let redacted = text
  for (const secret of secrets) {
    if (text === secret) return MASK
    if (secret.length >= SHORTEST_DISTINCTIVE) redacted = redacted.replaceAll(secret, MASK)
  }
  return redacted
}

export function environmentOf(config: Config): NodeJS.ProcessEnv {
  return config.environment ?? process.env
}

/** The gateway's own environment, less its secrets. */
export function inheritedEnvironment(config: Config): Record<string, string> {
  const isSafe = ([name, value]: [string, string | undefined]): boolean =>
    !GATEWAY_SECRETS.includes(name) && !config.secretVariables.has(name) && !holdsSecret(value ?? '', config)
  return Object.fromEntries(Object.entries(environmentOf(config)).filter(isSafe)) as Record<string, string>
}

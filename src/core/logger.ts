type Write = (fields: object, message: string) => void

/** The part of a pino logger that the engine uses. */
export interface Logger {
  debug: Write
  info: Write
  warn: Write
  error: Write
}

/** A logger whose messages pass through `filter` first. */
export function filtered(logger: Logger, filter: (message: string) => string): Logger {
  const at =
    (level: keyof Logger): Write =>
    (fields, message) =>
      logger[level](fields, filter(message))
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') }
}

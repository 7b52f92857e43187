/** A mistake that the operator can fix. Its message says how, so no stack trace is shown. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}

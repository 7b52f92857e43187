import { ConfigError } from './error.js';
import { readTextFile } from './text-file.js';

/** The password in a file, without the line ending that editors add. Spaces are kept. */
export function readSecretFile(path: string): string {
  const secret = readTextFile(path).replace(/(?<![\r\n])[\r\n]+$/, '');
  if (secret === '') throw new ConfigError(`${path} is empty, and should hold a password.`);
  return secret;
}

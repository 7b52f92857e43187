import { ConfigError } from './error.js';
import { FILE_KEYS } from './schema.js';
import { type ProxyOptions, resolveSettings, type Settings } from './settings.js';
import type { Given } from './source.js';
import { flagFor } from './spelling.js';
import { readTextFile } from './text-file.js';
import { readVariables } from './variables.js';

/** The settings that the user gave, by key. Flags beat variables, which beat the file. */
export async function gather(
  flags: { given: Given[]; configFile: string | undefined },
  environment: NodeJS.ProcessEnv,
): Promise<Map<string, Given>> {
  const path = flags.configFile ?? environment.TRACKSIDE_CONFIG;
  // The YAML parser would stay in memory for good, so it is loaded only for a file.
  const fromFile = path ? (await import('./file.js')).readConfigFile(path) : [];
  const inOrder = [...fromFile, ...readVariables(environment), ...flags.given];
  return new Map(inOrder.map((given) => [given.key, given]));
}

/** Checks what was gathered, and blames each mistake on the flag, variable or line that made it. */
export function checked(gathered: ReadonlyMap<string, Given>): {
  options: ProxyOptions;
  settings: Settings;
} {
  const entries = [...gathered].map(([key, { value }]) => [key, value]);
  const options = Object.fromEntries(entries) as ProxyOptions;
  const nameOf = (key: string) => gathered.get(key)?.name ?? flagFor(key);
  return { options, settings: resolveSettings(options, nameOf) };
}

/** The proxy reads these files as it connects, so a wrong path would pass for an outage. */
export function requireFiles(gathered: ReadonlyMap<string, Given>): void {
  for (const { key, name, value } of gathered.values()) {
    try {
      if (FILE_KEYS.includes(key)) readTextFile(value as string);
    } catch (error) {
      throw new ConfigError(`${name}: ${(error as Error).message}`);
    }
  }
}

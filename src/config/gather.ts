import { ConfigError } from './error.js';
import type { Origins } from './in-force.js';
import { FILE_KEYS } from './schema.js';
import { type ProxyOptions, resolveSettings, type Settings } from './settings.js';
import type { Given } from './source.js';
import { flagFor } from './spelling.js';
import { readTextFile } from './text-file.js';
import { readVariables } from './variables.js';

interface Flags {
  readonly given: Given[];
  readonly configFile: string | undefined;
}

export const configPath = (flags: Flags, environment: NodeJS.ProcessEnv): string | undefined =>
  flags.configFile ?? (environment.TRACKSIDE_CONFIG || undefined);

/** The settings that the user gave, by key. Flags beat variables, which beat the file. */
export async function gather(
  flags: Flags,
  environment: NodeJS.ProcessEnv,
): Promise<Map<string, Given>> {
  const path = configPath(flags, environment);
  // The YAML parser would stay in memory for good, so it is loaded only for a file.
  const fromFile = path ? (await import('./file.js')).readConfigFile(path) : [];
  const inOrder = [...fromFile, ...readVariables(environment), ...flags.given];
  const gathered = new Map<string, Given>();
  // An empty value counts as unset, since templates leave many of them.
  for (const given of inOrder.filter(({ value }) => value !== undefined)) {
    const line = fromFile.find(({ key, value }) => key === given.key && value !== undefined);
    gathered.set(given.key, line && line !== given ? { ...given, beats: line.name } : given);
  }
  const authorities = inOrder.find(({ key }) => key === 'tlsCaFile');
  if (authorities && !gathered.has('tlsCaFile') && gathered.has('tlsCertFile')) {
    throw new ConfigError(
      `${authorities.name} is empty, which would let in clients with no certificate. ` +
        'Name a file, or remove it.',
    );
  }
  return gathered;
}

/** Checks what was gathered, and blames each mistake on the flag, variable or line that made it. */
export function checked(gathered: ReadonlyMap<string, Given>): {
  settings: Settings;
  origins: Origins;
} {
  const entries = [...gathered].map(([key, { value }]) => [key, value]);
  const options = Object.fromEntries(entries) as ProxyOptions;
  const origins = new Map([...gathered].map(([key, { name }]) => [key, name]));
  return { settings: resolveSettings(options, (key) => origins.get(key) ?? flagFor(key)), origins };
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

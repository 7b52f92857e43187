import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { readFlags } from '../../src/config/flags.js';
import { checked, gather } from '../../src/config/gather.js';

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'trackside-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function scratchFile(content: string | Buffer, name = 'proxy.yaml') {
  const path = join(scratchFolder(), name);
  writeFileSync(path, content);
  return path;
}

/** The settings that the command would run with. */
export async function settingsFrom(args: string[], environment = {}) {
  const flags = await readFlags(args);
  if (flags.command === 'print') throw new Error(`Expected settings, but got: ${flags.text}`);
  return checked(await gather(flags, environment)).settings;
}

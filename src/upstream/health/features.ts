// What the newest servers have. COMMAND says so, and where that is refused, the version.
import type { Facts } from './probe.js';

function has(facts: Facts, commands: readonly string[], redis: number, valkey = Infinity): boolean {
  const { commandFlags, info, release } = facts;
  if (commandFlags) return commands.some((name) => commandFlags.has(name));
  const valkeyVersion = info.get('valkey_version');
  return valkeyVersion ? parseInt(valkeyVersion) >= valkey : release >= redis;
}

export const hasArrays = (facts: Facts): boolean => has(facts, ['arset'], 808);

export const hasVectorSets = (facts: Facts): boolean => has(facts, ['vadd'], 800);

export const hasAtomicMigration = (facts: Facts): boolean =>
  has(facts, ['cluster|migration', 'cluster|migrateslots'], 804, 9);

/** A server that hides its version may have them. twemproxy lists HPTTL, and hangs up on it. */
export const mayHaveFieldTtls = (facts: Facts): boolean =>
  !facts.hangsUp && (has(facts, ['hpttl'], 704, 9) || (!facts.commandFlags && facts.release === 0));

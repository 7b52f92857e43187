// The writes that a server has and that are not known to raise a keyspace event.
import { isOfKnownModule } from '../../commands/described.js';
import { isShipped } from '../../commands/table.js';
import { hasVectorSets } from '../../upstream/health/features.js';
import type { Facts } from '../../upstream/health/probe.js';

const learnedWrites = new WeakMap<Facts, readonly string[]>();

function learnedWritesOf(facts: Facts): readonly string[] {
  let names = learnedWrites.get(facts);
  if (!names) {
    const writes = [...(facts.commandFlags ?? [])].filter(([, flags]) => flags.includes('write'));
    names = writes.map(([name]) => name).filter((name) => !isShipped(name));
    learnedWrites.set(facts, names);
  }
  return names;
}

/** Those that could change any key. The modules that are known keep to their own types. */
export const strangeWritesOf = (facts: Facts): string[] =>
  learnedWritesOf(facts).filter((name) => !isOfKnownModule(name));

/** Whether a key of some type can come or go with no event. */
export const hasSilentTypes = (facts: Facts): boolean =>
  hasVectorSets(facts) || learnedWritesOf(facts).length > 0;

import type { Random } from '../support/random.js';
import { sleep } from '../support/wait.js';
import { GROUPS, type Key, keysOf } from './keys.js';
import { attempt, type World } from './world.js';
import { planWrite } from './writes.js';

/** Operations by everyone for each write by one direct writer. */
const PACE = 60;

/** Changes a random key behind the proxies' backs, and says which. */
export async function writeDirectly(world: World, random: Random): Promise<Key> {
  const write = planWrite(random, world, keysOf(random.below(GROUPS)));
  world.operations++;
  const reply = await attempt(world.direct.call(...write.command));
  if (!world.failed('A direct writer', reply)) write.acknowledge(reply);
  return write.key;
}

/** Keeps in step with the proxies' clients, and writes on slowly while they are held up. */
export async function runDirectWriter(world: World, random: Random): Promise<void> {
  for (let paidUpTo = world.operations; world.running;) {
    const due = Math.floor((world.operations - paidUpTo) / PACE);
    paidUpTo = world.operations;
    const count = Math.min(Math.max(due, 1), 32);
    await Promise.all(Array.from({ length: count }, () => writeDirectly(world, random)));
    if (due === 0) await sleep(2);
  }
}

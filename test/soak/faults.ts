import type { Random } from '../support/random.js';
import type { Relay } from '../support/relay.js';
import { sleep } from '../support/wait.js';
import type { FaultInjector, Round } from './checker.js';
import type { Direct } from './world.js';

type Fault = (relay: Relay, round: Round, direct: Direct) => Promise<unknown>;

/** Longer than the second after which a proxy stops trusting its feed. */
const SILENCE_MS = 1300;

async function repeat({ quotaMet }: Round, act: () => Promise<unknown>): Promise<void> {
  let done = false;
  void quotaMet.then(() => (done = true));
  while (!done) await act();
}

const aMoment = (random: Random) => sleep(random.between(5, 100));

const FAULTS = {
  none: async () => undefined,
  'slow feed': (relay, { random, quotaMet }) => {
    relay.delay(random.between(2, 25), 'feed');
    return quotaMet;
  },
  // The feed runs ahead of the replies, which is what catches out a read in flight.
  'slow replies': (relay, { random, quotaMet }) => {
    relay.delay(random.between(2, 10), 'data');
    return quotaMet;
  },
  'stuttering links': (relay, round) =>
    repeat(round, async () => {
      const { random } = round;
      const parity = random.below(2);
      relay.stall(({ id }) => id % 2 === parity, random.pick(['requests', 'replies'] as const));
      await sleep(random.between(1, 30));
      relay.resume();
      await sleep(random.between(1, 30));
    }),
  'write pauses': (_relay, round, direct) =>
    repeat(round, async () => {
      const ms = round.random.between(150, 500);
      // Before 6.2 a server can only pause everything.
      if ((await direct.call('CLIENT', 'PAUSE', ms, 'WRITE')) !== 'OK')
        await direct.call('CLIENT', 'PAUSE', ms);
      await sleep(ms + round.random.between(20, 200));
    }),
  'cut feed': async (relay, { random }) => {
    // What the feed had not yet delivered is lost with it.
    relay.delay(20, 'feed');
    await aMoment(random);
    relay.cut('feed');
  },
  'cut data links': async (relay, { random }) => {
    await aMoment(random);
    relay.cut(random.chance(0.5) ? 'data' : ({ isFeed }) => !isFeed && random.chance(0.3));
  },
  'silent feed': async (relay, { random }) => {
    await aMoment(random);
    relay.stall('feed');
    await sleep(SILENCE_MS);
  },
  'direct flush': async (_relay, { quotaMet, mayLoseWrites }, direct) => {
    await quotaMet;
    mayLoseWrites();
    await direct.call('FLUSHALL');
    // The keyspace feed has a second in which to notice.
    await sleep(1000);
  },
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof FAULTS;

export const FAULT_NAMES = Object.keys(FAULTS) as FaultName[];

/** Faults that empty every cache are rare, since they also wipe out the evidence. */
const WEIGHTS: Record<FaultName, number> = {
  none: 12,
  'slow feed': 10,
  'slow replies': 8,
  'stuttering links': 10,
  'write pauses': 6,
  'cut feed': 3,
  'cut data links': 3,
  'silent feed': 1,
  'direct flush': 1,
};
const LOTTERY = FAULT_NAMES.flatMap((name) => Array<FaultName>(WEIGHTS[name]).fill(name));

/** Each fault once, so that a short run meets them all, and then at random. */
export function relayFaults(
  relays: readonly Relay[],
  direct: Direct,
  opening: readonly FaultName[] = FAULT_NAMES,
): FaultInjector {
  return async (round) => {
    const name = opening[round.number] ?? round.random.pick(LOTTERY);
    const relay = round.random.pick(relays);
    await FAULTS[name](relay, round, direct);
    await relay.heal();
    return name;
  };
}

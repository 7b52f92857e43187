import { type Argument, connect } from '../support/client.js';
import type { Random } from '../support/random.js';
import type { Relay } from '../support/relay.js';
import type { TestServer } from '../support/servers.js';
import { sleep } from '../support/wait.js';

export interface Stage {
  server: TestServer;
  relay: Relay;
  random: Random;
}

export interface Fault {
  /** It only makes the upstream slow, so no request may fail. */
  harmless?: boolean;
  /** Resolves once the server is well again. The caller heals the relay. */
  strike(stage: Stage): Promise<unknown>;
}

/** Mostly short, and sometimes longer than the second after which a feed counts as silent. */
const spell = (random: Random) => (random.chance(0.25) ? 1300 : random.between(30, 400));

export async function onServer(server: TestServer, ...command: Argument[]) {
  const client = await connect(server.port);
  try {
    return await client.must(...command);
  } finally {
    await client.close();
  }
}

export const FAULTS: Record<string, Fault> = {
  restart: {
    async strike({ server, random }) {
      await server.kill();
      await sleep(spell(random));
      await server.restart();
    },
  },
  freeze: {
    harmless: true,
    async strike({ server, random }) {
      server.signal('SIGSTOP');
      await sleep(spell(random));
      server.signal('SIGCONT');
    },
  },
  'slow command': {
    harmless: true,
    strike: ({ server, random }) => onServer(server, 'DEBUG', 'SLEEP', spell(random) / 1000),
  },
  stall: {
    harmless: true,
    strike({ relay, random }) {
      relay.stall(random.pick(['all', 'feed', 'data']), random.pick(['requests', 'replies']));
      return sleep(spell(random));
    },
  },
  delay: {
    harmless: true,
    strike({ relay, random }) {
      relay.delay(random.between(1, 60), random.pick(['all', 'feed', 'data']));
      return sleep(spell(random));
    },
  },
  'stall, then cut': {
    async strike({ relay, random }) {
      relay.stall('all', random.pick(['requests', 'replies']));
      await sleep(spell(random));
      relay.cut();
    },
  },
  'cut some links': {
    async strike({ relay, random }) {
      const remainder = random.below(3);
      relay.cut(({ id }) => id % 3 === remainder);
    },
  },
  'cut the feed': { strike: async ({ relay }) => relay.cut('feed') },
  'half a reply': {
    async strike({ relay, random }) {
      for (let i = 0; i < 3; i++) {
        await Promise.race([relay.cutMidReply(), sleep(500)]);
        await sleep(random.between(0, 80));
      }
    },
  },
  refuse: {
    strike({ relay, random }) {
      relay.close();
      return sleep(spell(random));
    },
  },
  'closed by the upstream': {
    strike: ({ server }) => onServer(server, 'CLIENT', 'KILL', 'TYPE', 'normal'),
  },
  demotion: {
    async strike({ server, random }) {
      // A server that follows itself is read-only, and never syncs away its data.
      await onServer(server, 'SLAVEOF', '127.0.0.1', server.port);
      await sleep(spell(random));
      await onServer(server, 'SLAVEOF', 'NO', 'ONE');
    },
  },
};

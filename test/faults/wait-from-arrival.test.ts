import { expect, it } from 'vitest';
import { adminGet } from '../support/proxy.js';
import { sleep, until } from '../support/wait.js';
import { errorOf, NEVER_SENT, served, startRig } from './rig.js';

it.each(['INCR n', 'CONFIG GET hz'])(
  'a steady stream of %s waits for the upstream from when each command came',
  async (line) => {
    const { relay, open, proxy } = await startRig('stock', { upstreamWait: '500ms' });
    const client = await open();
    await served(client);
    relay.refuse();
    relay.cut();
    await until(async () => (await adminGet(proxy, '/readyz')).status === 503);
    const sent = [];
    for (const began = performance.now(); performance.now() - began < 2500; await sleep(2)) {
      for (let n = 0; n < 10; n++)
        sent.push({ at: performance.now(), reply: client.call(...line.split(' ')) });
    }
    const overdue = sent.filter(({ at }) => performance.now() - at > 1000);
    await relay.accept();
    expect(overdue.length).toBeGreaterThan(20);
    for (const { reply } of overdue) expect(await errorOf(reply)).toMatch(NEVER_SENT);
    await served(client);
  },
);

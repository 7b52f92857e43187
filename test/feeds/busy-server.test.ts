// A script makes the server refuse the proxy's questions for a while, and the feed lives through it.
import { expect, test } from 'vitest';
import { type Rig, startRig } from '../coherence/rig.js';
import { connect } from '../support/client.js';
import { infoNumber } from '../support/proxy.js';
import type { Selector } from '../support/relay.js';
import { until } from '../support/wait.js';

const LIMITED = ['--maxmemory', '100mb', '--maxmemory-policy', 'volatile-random'];
const SOON_BUSY = ['--lua-time-limit', 1];

/** Lets the requests that the relay holds back reach the server while it is busy. */
async function refuseAsBusy({ server, relay, direct }: Rig, stalled: Selector): Promise<void> {
  const script = (await connect(server.port)).call('EVAL', 'while true do end', 0);
  await until(async () => String(await direct.call('DBSIZE')).includes('BUSY'), { interval: 1 });
  relay.resume(stalled);
  for (let n = 0; n < 50; n++) await direct.call('DBSIZE');
  await direct.must('SCRIPT', 'KILL');
  await script;
}

test.each(['per-key', 'keyspace'] as const)(
  'an eviction is found although the first search for it is refused, on the %s feed',
  async (feed) => {
    const flags = ['--notify-keyspace-events', 'Ex'];
    const rig = await startRig(feed, {}, [...LIMITED, ...SOON_BUSY, ...flags]);
    const client = await rig.open();
    await rig.direct.must('SET', 'k', 'old', 'EX', 1000);
    await rig.warm(client, 'GET', 'k');
    const { accepted } = rig.relay;
    const searchLink: Selector = ({ id }) => id === accepted + 1;
    rig.relay.stall(searchLink, 'requests');
    const limit = (bytes) => ['CONFIG', 'SET', 'maxmemory', bytes];
    await rig.direct.pipeline([limit(1), ['PING'], limit('100mb')]);
    expect(await infoNumber(rig.direct, 'evicted_keys')).toBe(1);
    await until(() => rig.relay.accepted > accepted, { interval: 1 });
    await refuseAsBusy(rig, searchLink);
    await until(async () => (await client.call('GET', 'k')) === null, { timeout: 3000 });
  },
);

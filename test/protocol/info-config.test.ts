import { expect, it } from 'vitest';
import { toObject } from '../support/client.js';
import { BOTH, likeRedis } from '../support/parity.js';
import { readInfo } from '../support/proxy.js';
import { eachUpstream } from '../support/rig.js';

const LIMIT = 'tracking-table-max-keys';

eachUpstream(['legacy', 'managed', 'stock'], (rig) => {
  const { stage } = rig;

  it("keeps the upstream's sections, fields and version in INFO", async () => {
    const client = await stage.open(2);
    const sections = async (from = client) => String(await from.must('INFO')).match(/^# .*/gm);
    expect(await sections()).toEqual(expect.arrayContaining((await sections(stage.direct)) ?? []));
    const [shown, real] = [await readInfo(client), await readInfo(stage.direct)];
    expect(shown).toMatchObject({ redis_version: real.redis_version, run_id: real.run_id });
    const lasting = Object.keys(real).filter((field) => !/^(errorstat_|db\d)/.test(field));
    expect(Object.keys(shown)).toEqual(expect.arrayContaining(lasting));
  });

  it('puts each of its own figures once, in its section', async () => {
    const client = await stage.tracker();
    const figures = async (...section: string[]) =>
      String(await client.must('INFO', ...section)).match(/^tracking_\w+/gm) ?? [];
    const totals = ['keys', 'items', 'prefixes'].map((name) => `tracking_total_${name}`);
    expect(await figures('CLIENTS')).toEqual(['tracking_clients']);
    expect(await figures('stats')).toEqual(totals);
    expect(await figures('all')).toEqual(['tracking_clients', ...totals]);
    expect(await figures('server')).toEqual([]);
    expect(await client.raw('INFO', 'clients')).toMatch(/^=\d+\r\ntxt:# Clients\r\n/);
    expect(await client.raw('INFO', 'nothing')).toBe('=4\r\ntxt:\r\n');
    const [, , replies] = await client.pipeline([['MULTI'], ['INFO', 'clients'], ['EXEC']]);
    expect(replies).toEqual([expect.stringContaining('tracking_clients:1\r\n')]);
  });

  it('counts its own clients in INFO, not its links', async () => {
    const [client, blocked] = [await stage.open(), await stage.open()];
    await Promise.all(Array.from({ length: 10 }, () => stage.open()));
    void blocked.call('BLPOP', 'q', 0);
    await stage.blocked(1);
    await expect
      .poll(() => readInfo(client, 'clients'))
      .toMatchObject({
        connected_clients: stage.kind === 'oracle' ? '13' : '12',
        blocked_clients: '1',
        tracking_clients: '0',
      });
  });

  likeRedis(
    rig,
    `gets and sets ${LIMIT}`,
    `a> CONFIG GET ${LIMIT} ; CONFIG SET ${LIMIT} 25
     b> config get ${LIMIT} ; CONFIG GET tracking-table-*
     a> CONFIG SET ${LIMIT} many => error
     a> CONFIG SET ${LIMIT} -1 => error
     a> CONFIG SET ${LIMIT} => error
     a> MULTI ; CONFIG SET ${LIMIT.toUpperCase()} 1000000 ; CONFIG GET ${LIMIT} ; EXEC`,
    BOTH,
  );

  if (stage.kind === 'oracle' || stage.kind === 'managed') return;

  it("mixes its own setting with the upstream's, and leaves the upstream's limit alone", async () => {
    const client = await stage.open();
    const before = await stage.direct.call('CONFIG', 'GET', LIMIT);
    await client.must('CONFIG', 'SET', LIMIT, 77);
    await client.must('CONFIG', 'SET', 'maxmemory-samples', 7);
    for (const reader of [client, await stage.open(2)]) {
      const reply = await reader.raw('CONFIG', 'GET', '*max*');
      expect(reply.split(LIMIT)).toHaveLength(2);
      expect(toObject(await reader.call('CONFIG', 'GET', '*max*'))).toMatchObject({
        [LIMIT]: '77',
        'maxmemory-samples': '7',
      });
    }
    expect(await stage.direct.call('CONFIG', 'GET', LIMIT)).toEqual(before);
  });
});

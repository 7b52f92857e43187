import { describe, expect, it } from 'vitest';
import { disconnected, errorOf, served, startRig, warm } from '../faults/rig.js';
import { toObject } from '../support/client.js';
import { infoNumber } from '../support/proxy.js';
import { sleep, until } from '../support/wait.js';

/** The manual's bound for a change made directly on the upstream, with room for a busy machine. */
const DIRECT_CHANGE = { timeout: 3000 };

describe.each(['tracking', 'keyspace'] as const)('ACL users on the %s feed', (feed) => {
  async function start(rules: string) {
    const rig = await startRig('modern', { feed });
    await rig.direct.must('ACL', 'SETUSER', 'ann', 'on', '>pw', ...rules.split(' '));
    await rig.direct.must('MSET', 'ann:k', 'hers', 'secret', 'hidden');
    const login = () => rig.open({ username: 'ann', password: 'pw' });
    return { ...rig, login, ann: await login(), admin: await rig.open() };
  }

  it('get no cache hit that the upstream would refuse them', async () => {
    const { proxy, ann, admin } = await start('~ann:* +get +auth');
    await warm(proxy, admin, 'secret');
    await warm(proxy, ann, 'ann:k');
    for (let i = 0; i < 5; i++) await admin.must('STRLEN', 'ann:k');
    expect(await errorOf(ann.call('GET', 'secret'))).toMatch(/^NOPERM/);
    expect(await errorOf(ann.call('STRLEN', 'ann:k'))).toMatch(/^NOPERM/);

    const switched = await admin.pipeline([
      ['GET', 'secret'],
      ['AUTH', 'ann', 'pw'],
      ['GET', 'secret'],
    ]);
    expect(switched.slice(0, 2)).toEqual(['hidden', 'OK']);
    expect(await errorOf(switched[2])).toMatch(/^NOPERM/);
  });

  it('share no read in flight with another user', async () => {
    const { relay, ann, admin } = await start('~ann:* +get');
    relay.delay(30, 'data');
    const [allowed, refused] = [admin.call('GET', 'secret'), ann.call('GET', 'secret')];
    expect(await allowed).toBe('hidden');
    expect(await errorOf(refused)).toMatch(/^NOPERM/);
  });

  it('keep their identity on leased links and over a reconnection', async () => {
    const { relay, ann, admin } = await start('~ann:* +@all');
    await Promise.all([admin.must('WATCH', 'secret'), admin.must('UNWATCH')]);
    expect(await errorOf(ann.call('BLPOP', 'secret', 1))).toMatch(/^NOPERM/);
    relay.cut();
    await Promise.all([served(ann), served(admin)]);
    const names = await Promise.all([ann.call('ACL', 'WHOAMI'), admin.call('ACL', 'WHOAMI')]);
    expect(names).toEqual(['ann', 'default']);
  });

  it('hear under BCAST only of keys that they may read', async () => {
    const { direct, ann, admin } = await start('~ann:* %W~drop:* +get +set');
    await ann.must('HELLO', 3);
    await ann.must('CLIENT', 'TRACKING', 'ON', 'BCAST');
    await admin.must('MSET', 'secret', 1, 'ann:proxied', 1, 'drop:box', 1);
    await direct.must('MSET', 'secret:direct', 1, 'ann:direct', 1);
    const heard = new Set();
    await until(() => {
      for (const key of ann.takeInvalidations()) heard.add(key);
      return heard.has('ann:direct');
    });
    heard.delete('ann:k');
    expect([...heard].sort()).toEqual(['ann:direct', 'ann:proxied']);
  });

  it('learn no more by redirecting to a connection of a stronger user', async () => {
    const { ann, admin, open } = await start('~ann:* &* +@all');
    const id = (await admin.must('CLIENT', 'ID')) as number;
    await admin.must('SUBSCRIBE', '__redis__:invalidate');
    await ann.must('CLIENT', 'TRACKING', 'ON', 'BCAST', 'REDIRECT', id);
    const writer = await open();
    await writer.must('SET', 'secret', 1);
    await writer.must('SET', 'ann:last', 1);
    await until(() => admin.pushes.some((push) => push.invalidated?.includes('ann:last')));
    expect(admin.takeInvalidations()).not.toContain('secret');
  });

  it('hear under BCAST as their new selves after AUTH', async () => {
    const { admin, open } = await start('~ann:* +@all');
    const client = await open({ protocol: 3 });
    await client.must('CLIENT', 'TRACKING', 'ON', 'BCAST');
    await client.must('AUTH', 'ann', 'pw');
    await admin.must('MSET', 'secret', 1, 'ann:k', 1);
    const heard = await client.invalidations();
    expect(heard).toContain('ann:k');
    expect(heard).not.toContain('secret');
  });

  it('drop under BCAST what they read with rights that they have since lost', async () => {
    const { direct, ann, open } = await start('~ann:* ~lent:* +@all');
    const switched = await open({ protocol: 3 });
    await ann.must('HELLO', 3);
    for (const client of [switched, ann]) await client.must('CLIENT', 'TRACKING', 'ON', 'BCAST');
    await switched.must('AUTH', 'ann', 'pw');
    expect(await switched.invalidations()).toEqual([null]);
    await ann.invalidations();
    await direct.must('ACL', 'SETUSER', 'ann', 'resetkeys', '~ann:*');
    await until(() => ann.takeInvalidations().includes(null), DIRECT_CHANGE);
  });

  it("are protected even where the proxy's user may not list them", async () => {
    const limited = ['--user', 'proxy', 'on', '>pw', '~*', '&*', '+@all', '-acl'];
    const own = { feed, upstreamUsername: 'proxy', upstreamPassword: 'pw' };
    const { proxy, direct, open } = await startRig('modern', own, limited);
    await direct.must('ACL', 'SETUSER', 'ann', 'on', '>pw', '~ann:*', '+@all');
    const [ann, admin] = [
      await open({ username: 'ann', password: 'pw', protocol: 3 }),
      await open(),
    ];
    await ann.must('CLIENT', 'TRACKING', 'ON', 'BCAST');
    await admin.must('MSET', 'secret', 1, 'ann:k', 1);
    expect(new Set(await ann.invalidations())).toEqual(new Set([null]));
    await warm(proxy, ann, 'ann:k');
    await direct.must('ACL', 'SETUSER', 'ann', 'resetkeys');
    await until(async () => /NOPERM/.test(String(await ann.call('GET', 'ann:k'))), DIRECT_CHANGE);
  });

  it('are not taken to be unrestricted where the trial read fails for another reason', async () => {
    const limited = ['--user', 'proxy', 'on', '>pw', '~*', '&*', '+@all', '-acl'];
    const own = { feed, upstreamUsername: 'proxy', upstreamPassword: 'pw' };
    const { direct, open } = await startRig('modern', own, [
      ...limited,
      '--rename-command',
      'GET',
      '',
    ]);
    await direct.must('ACL', 'SETUSER', 'ann', 'on', '>pw', '~ann:*', '+@all');
    const ann = await open({ username: 'ann', password: 'pw', protocol: 3 });
    await ann.must('CLIENT', 'TRACKING', 'ON', 'BCAST');
    await (await open()).must('SET', 'secret', 1);
    expect(new Set(await ann.invalidations())).toEqual(new Set([null]));
  });

  it('lose a permission that was granted and taken back between two polls', async () => {
    const { direct, ann, admin } = await start('~ann:* +@all');
    await admin.must('ACL', 'SETUSER', 'ann');
    await direct.must('ACL', 'SETUSER', 'ann', '~secret');
    for (let i = 0; i < 5; i++) await ann.must('GET', 'secret');
    await direct.must('ACL', 'SETUSER', 'ann', 'resetkeys', '~ann:*');
    await until(async () => /NOPERM/.test(String(await ann.call('GET', 'secret'))), DIRECT_CHANGE);
  });

  it('are not told of a key whose read was refused', async () => {
    const { ann, admin } = await start('~ann:* +get +ping');
    await ann.must('HELLO', 3);
    await ann.must('CLIENT', 'TRACKING', 'ON');
    await errorOf(ann.call('GET', 'secret'));
    await admin.must('SET', 'secret', 'changed');
    expect(await ann.invalidations()).toEqual([]);
  });

  it('get coherent reads and tracking when allowed only GET and SET', async () => {
    const { proxy, direct, ann, login } = await start('~ann:* +get +set');
    await ann.must('HELLO', 3);
    await ann.must('CLIENT', 'TRACKING', 'ON');
    await warm(proxy, ann, 'ann:k');
    await (await login()).must('SET', 'ann:k', 'proxied');
    expect(await ann.call('GET', 'ann:k')).toBe('proxied');
    expect(ann.takeInvalidations()).toContain('ann:k');

    await warm(proxy, ann, 'ann:k');
    await direct.must('SET', 'ann:k', 'direct', 'PX', 400);
    await until(() => ann.takeInvalidations().includes('ann:k'));
    expect(await ann.call('GET', 'ann:k')).toBe('direct');
    await until(async () => (await direct.call('PTTL', 'ann:k')) === -2);
    expect(await ann.call('GET', 'ann:k')).toBeNull();

    // Finding out what a user may not do costs a denial or two, not one with every heartbeat.
    const denials = async () => (await direct.must('ACL', 'LOG')).map((row) => toObject(row).count);
    await until(async () => {
      const before = String(await denials());
      await sleep(800);
      return String(await denials()) === before;
    });
  });

  it('lose a permission at once when it is changed through the proxy', async () => {
    const { proxy, ann, admin } = await start('~* +@all');
    await ann.must('HELLO', 3);
    await ann.must('CLIENT', 'TRACKING', 'ON', 'BCAST');
    await warm(proxy, ann, 'secret');
    await ann.must('CLIENT', 'LIST');
    await admin.must('ACL', 'SETUSER', 'ann', 'resetkeys', '~ann:*', '-client|list');
    expect(await errorOf(ann.call('GET', 'secret'))).toMatch(/^NOPERM/);
    expect(await errorOf(ann.call('CLIENT', 'LIST'))).toMatch(/^NOPERM/);
    await ann.invalidations();
    await admin.must('MSET', 'secret', 1, 'ann:k', 1);
    const heard = await ann.invalidations();
    expect(heard).not.toContain('secret');
    expect(heard.includes('ann:k') || heard.includes(null)).toBe(true);
  });

  it('lose a permission within the bound when it is changed directly', async () => {
    const { proxy, direct, ann, admin } = await start('~* +@all');
    await ann.must('HELLO', 3);
    await ann.must('CLIENT', 'TRACKING', 'ON', 'BCAST');
    await warm(proxy, ann, 'secret');
    await direct.must('ACL', 'SETUSER', 'ann', 'resetkeys', '~ann:*');
    await until(async () => /NOPERM/.test(String(await ann.call('GET', 'secret'))), DIRECT_CHANGE);
    await admin.must('SET', 'secret', 1);
    expect(await ann.invalidations()).not.toContain('secret');
  });

  it('get no hits from a later user of the same name', async () => {
    const { proxy, direct, ann, open } = await start('~ann:* +@all');
    await served(ann);
    await direct.must('ACL', 'DELUSER', 'ann');
    await direct.must('ACL', 'SETUSER', 'ann', 'on', '>other', '~*', '+@all');
    await warm(proxy, await open({ username: 'ann', password: 'other' }), 'secret');
    expect(await ann.call('GET', 'secret').catch(() => 'disconnected')).not.toBe('hidden');
    await disconnected(ann);
  });

  it('are disconnected once deleted, and never become the default user', async () => {
    const { proxy, direct, ann } = await start('~* +@all');
    await warm(proxy, ann, 'secret');
    await direct.must('ACL', 'DELUSER', 'ann');
    await until(() => ann.call('GET', 'secret').then(() => false, Boolean), DIRECT_CHANGE);
    await disconnected(ann);
  });
});

describe('commands that the proxy answers itself', () => {
  const guarded = (id) => [
    ['CLIENT', 'LIST'],
    ['CLIENT', 'UNBLOCK', id],
    ['CONFIG', 'GET', 'tracking-table-max-keys'],
    ['CONFIG', 'SET', 'tracking-table-max-keys', 5],
    ['CONFIG', 'SET', 'trackside-cache', 'no'],
    ['CLIENT', 'KILL', 'ID', id],
  ];

  async function blockedVictim({ open, direct }) {
    const victim = await open();
    const id = await victim.must('CLIENT', 'ID');
    const popped = victim.call('BLPOP', 'jobs', 0);
    await until(async () => (await infoNumber(direct, 'blocked_clients')) === 1);
    return { id, popped };
  }

  it('are refused with the error of the upstream where its ACL denies them', async () => {
    const rig = await startRig('modern');
    await rig.direct.must('ACL', 'SETUSER', 'ann', 'on', '>pw', '~*', '+@all', '-@admin', '-info');
    const ann = await rig.open({ username: 'ann', password: 'pw' });
    const { id, popped } = await blockedVictim(rig);
    await rig.direct.must('AUTH', 'ann', 'pw');
    for (const command of [...guarded(id), ['INFO', 'clients']]) {
      const expected = await errorOf(rig.direct.call(...command));
      expect(await errorOf(ann.call(...command))).toBe(expected);
      const inside = await ann.pipeline([['MULTI'], command, ['EXEC']]);
      expect(String(inside)).toMatch(/NOPERM/);
    }
    await ann.must('RPUSH', 'jobs', 'x');
    expect(await popped).toEqual(['jobs', 'x']);
    const limit = await (await rig.open()).call('CONFIG', 'GET', 'tracking-table-max-keys');
    expect(limit).toEqual(['tracking-table-max-keys', '1000000']);
  });

  it('follow the ACL subcommand by subcommand', async () => {
    const { direct, open } = await startRig('modern');
    await direct.must('ACL', 'SETUSER', 'ann', 'on', '>pw', '+client|list', '+config|get');
    const ann = await open({ username: 'ann', password: 'pw' });
    const replies = await ann.pipeline(guarded(999));
    const denied = replies.map((reply) => /^ReplyError: NOPERM/.test(String(reply)));
    expect(denied).toEqual([false, true, false, true, true, true]);
  });

  it('work where the upstream merely lacks them', async () => {
    const rig = await startRig('managed');
    const { id } = await blockedVictim(rig);
    const client = await rig.open();
    const replies = [];
    for (const command of guarded(id)) replies.push(await client.must(...command));
    expect(replies.slice(1)).toEqual([1, ['tracking-table-max-keys', '1000000'], 'OK', 'OK', 1]);
  });

  it.each([
    ['allowClientList', [0]],
    ['allowClientUnblock', [1]],
    ['allowConfig', [2, 3, 4]],
    ['allowClientKill', [5]],
  ])('are switched off by %s', async (setting, refused) => {
    const { open } = await startRig('no-client', { [setting]: false });
    const replies = await (await open()).pipeline(guarded(999));
    const flag = setting.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    for (const [index, reply] of replies.entries()) {
      if (refused.includes(index)) expect(await errorOf(reply)).toContain(flag);
      else expect(reply).not.toBeInstanceOf(Error);
    }
  });
});

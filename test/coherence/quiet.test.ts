// The same random commands go to Redis and through the proxy, and the invalidations are compared.
import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { Random } from '../support/random.js';
import { startServer } from '../support/servers.js';
import { heard, openTracker, startRig } from './rig.js';

const STEPS = 700;

function randomWrite(random: Random, n: number) {
  const member = random.pick(['a', 'b', 'c']);
  return random.pick([
    ['SET', `s${n}`, member],
    ['SET', `s${n}`, member, 'NX'],
    ['SET', `s${n}`, member, 'EX', 1000],
    ['MSET', `s${n}`, member, 's0', member],
    ['SETEX', `s${n}`, 1000, member],
    ['GETSET', `s${n}`, member],
    ['APPEND', `s${n}`, member],
    ['INCR', `s${n}`],
    ['DEL', `s${n}`],
    ['DEL', `h${n}`, `l${n}`],
    ['EXPIRE', `s${n}`, 1000],
    ['HSET', `h${n}`, member, 1],
    ['HSETNX', `h${n}`, member, 1],
    ['HINCRBY', `h${n}`, member, 1],
    ['HDEL', `h${n}`, member],
    ['RPUSH', `l${n}`, member],
    ['LPOP', `l${n}`],
    ['LREM', `l${n}`, 0, member],
    ['SADD', `t${n}`, member],
    ['SREM', `t${n}`, member],
    ['ZADD', `z${n}`, random.below(3), member],
    ['ZINCRBY', `z${n}`, 1, member],
    ['ZREM', `z${n}`, member],
    ['EVAL', "return redis.call('SETNX', KEYS[1], 'x')", 1, `s${n}`],
  ]);
}

/** The reply does not always say what changed, so the share of extras depends on the share of these. */
const isAmbiguous = ([name, ...rest]) =>
  name === 'EVAL' || name === 'ZADD' || (name === 'DEL' && rest.length > 1);

const READS = { s: ['GET'], h: ['HLEN'], l: ['LLEN'], t: ['SCARD'], z: ['ZCARD'] };
const readsOf = (n: number) => Object.entries(READS).map(([type, [read]]) => [read, `${type}${n}`]);

test.each([
  ['keyspace', 2],
  ['tracking', 2],
  ['none', 10],
] as const)(
  'with --feed %s, no invalidation is lost and under %i in 100 are extra',
  async (feed, limit) => {
    // With no feed, a slow run would also count the invalidations that come with age.
    const rig = await startRig(feed, { trackingMaxAgeWithoutFeed: '10m' });
    const oracle = await startServer({ kind: 'oracle' });
    const sides = await Promise.all(
      [oracle, rig.proxy].map(async (target) => ({
        tracker: await openTracker(target),
        writer: await connect(target.port),
      })),
    );
    const random = new Random(3);
    let [native, proxied] = [0, 0];
    for (let step = 0; step < STEPS; step++) {
      const n = random.below(4);
      const write = randomWrite(random, n);
      const [expected, actual] = await Promise.all(
        sides.map(async ({ tracker, writer }) => {
          await tracker.pipeline([...readsOf(n), ['GET', 's0']]);
          await writer.call(...write);
          return heard(tracker);
        }),
      );
      expect(actual, write.join(' ')).toEqual(expect.arrayContaining(expected));
      if (!isAmbiguous(write)) expect(actual.sort(), write.join(' ')).toEqual(expected.sort());
      native += expected.length;
      proxied += actual.length;
    }
    expect(native).toBeGreaterThan(STEPS / 2);
    expect((100 * (proxied - native)) / native).toBeLessThan(limit);
  },
);

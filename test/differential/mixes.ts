import { type Family, FORMS } from '../commands/forms.js';

/** Groups of forms, each with its weight. */
export type Mix = [weight: number, forms: readonly string[]][];

const WEIGHTS: Record<Family, number> = {
  strings: 300,
  hashes: 140,
  lists: 110,
  sets: 90,
  sortedSets: 120,
  keys: 100,
  streams: 40,
  bits: 30,
  scripts: 30,
  geo: 20,
  mistakes: 17,
  flushes: 3,
};

/** Within a family, the rarest form is as likely as the commonest. */
export const EVERY_FORM: Mix = Object.entries(WEIGHTS).map(([family, weight]) => [
  weight,
  FORMS[family as Family],
]);

/** What a cache, a session store, a queue and a leaderboard send, all equally often. */
export const EVERYDAY: Mix = [
  [
    1,
    [
      'GET <string>',
      'MGET <string> <string>',
      '(EXISTS|TTL) <key>',
      'SET <string> <value> [EX 90000]',
      'SET <string> <value> NX PX 90000000',
      'INCR <string>',
      'DEL <key> [<key>]',
      'EXPIRE <key> 90000',
      'HGET <hash> <member>',
      'HGETALL <hash>',
      'HSET <hash> <member> <value>',
      '(HDEL <hash> <member>|HINCRBY <hash> <member> 1)',
      '(LRANGE <list> 0 -1|LLEN <list>)',
      '(LPUSH|RPUSH) <list> <member>',
      '((LPOP|RPOP) <list>|LTRIM <list> 0 2)',
      '(SMEMBERS <set>|SISMEMBER <set> <member>)',
      '(SADD|SREM) <set> <member>',
      '(ZRANGE <zset> 0 -1 WITHSCORES|ZSCORE <zset> <member>)',
      '(ZADD|ZINCRBY) <zset> <score> <member>',
      'ZREM <zset> <member>',
      'EVAL <copy-script> 2 <string> <string>',
    ],
  ],
];

import { stringMap, stringSet } from '../../resp/reshape.js';
import {
  always,
  hincrbyfloatError,
  ifAnyCounted,
  ifAnyReturned,
  ifCounted,
  ifReturned,
  smove,
  stored,
  cannotTell,
} from '../effects.js';
import { all, allButLast, counted, first, firstTwo, popped } from '../keys.js';
import { cached, read, type Row, type Rows, timeoutAt, write } from '../row.js';
import { hrandfield } from '../shapes.js';

const ofFields = (row: Row): Row => ({ ...row, hashFields: (args) => args.slice(2) });
const ofWholeHash = (row: Row): Row => ({ ...row, hashFields: 'all' });

// HLEN counts a field until the server has removed it, which the server reports.
export const hashes: Rows = {
  hdel: write(-3, first, ifCounted),
  hexists: ofFields(cached(3, first)),
  hexpire: write(-6, first, ifAnyCounted),
  hexpireat: write(-6, first, ifAnyCounted),
  hexpiretime: read(-5, first),
  hget: ofFields(cached(3, first)),
  hgetall: ofWholeHash(cached(2, first, stringMap)),
  hgetdel: write(-5, first, ifAnyReturned),
  hgetex: write(-5, first, cannotTell),
  hincrby: write(4, first, always),
  hincrbyfloat: write(4, first, always, { onError: hincrbyfloatError }),
  hkeys: ofWholeHash(cached(2, first)),
  hlen: cached(2, first),
  hmget: ofFields(cached(-3, first)),
  hmset: write(-4, first, always),
  hpersist: write(-5, first, ifAnyCounted),
  hpexpire: write(-6, first, ifAnyCounted),
  hpexpireat: write(-6, first, ifAnyCounted),
  hpexpiretime: read(-5, first),
  hpttl: read(-5, first),
  hrandfield: ofWholeHash(read(-2, first, hrandfield)),
  hscan: ofWholeHash(read(-3, first)),
  hset: write(-4, first, always),
  hsetex: write(-6, first, ifCounted),
  hsetnx: write(4, first, ifCounted),
  hstrlen: ofFields(cached(3, first)),
  httl: read(-5, first),
  hvals: ofWholeHash(cached(2, first)),
};

export const lists: Rows = {
  blmove: write(6, firstTwo, ifReturned, { timeout: timeoutAt(5) }),
  blmpop: write(-5, counted(2), ifReturned, { written: popped(counted(2)), timeout: timeoutAt(1) }),
  blpop: write(-3, allButLast, ifReturned, { written: popped(allButLast), timeout: timeoutAt(-1) }),
  brpop: write(-3, allButLast, ifReturned, { written: popped(allButLast), timeout: timeoutAt(-1) }),
  brpoplpush: write(4, firstTwo, ifReturned, { timeout: timeoutAt(3) }),
  lindex: cached(3, first),
  linsert: write(5, first, ifCounted),
  llen: cached(2, first),
  lmove: write(5, firstTwo, ifReturned),
  lmpop: write(-4, counted(1), ifReturned, { written: popped(counted(1)) }),
  lpop: write(-2, first, ifReturned),
  lpos: cached(-3, first),
  lpush: write(-3, first, always),
  lpushx: write(-3, first, ifCounted),
  lrange: cached(4, first),
  lrem: write(4, first, ifCounted),
  lset: write(4, first, always),
  ltrim: write(4, first, cannotTell),
  rpop: write(-2, first, ifReturned),
  rpoplpush: write(3, firstTwo, ifReturned),
  rpush: write(-3, first, always),
  rpushx: write(-3, first, ifCounted),
};

export const sets: Rows = {
  sadd: write(-3, first, ifCounted),
  scard: cached(2, first),
  sdiff: cached(-2, all, stringSet),
  sdiffstore: write(-3, all, stored, { written: first }),
  sinter: cached(-2, all, stringSet),
  sintercard: cached(-3, counted(1)),
  sinterstore: write(-3, all, stored, { written: first, unnotified: true }),
  sismember: cached(3, first),
  smembers: cached(2, first, stringSet),
  smismember: cached(-3, first),
  smove: write(4, firstTwo, smove),
  spop: write(-2, first, ifReturned, { shape: stringSet }),
  srandmember: read(-2, first),
  srem: write(-3, first, ifCounted),
  sscan: read(-3, first),
  sunion: cached(-2, all, stringSet),
  sunionstore: write(-3, all, stored, { written: first }),
};

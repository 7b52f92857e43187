import { double, listOf } from '../../resp/reshape.js';
import { georadius, ifCounted, ifReturned, stored, zadd, zincrby } from '../effects.js';
import { allButLast, both, counted, first, firstTwo, geoDestination, popped } from '../keys.js';
import { cached, read, type Rows, timeoutAt, write } from '../row.js';
import * as shapes from '../shapes.js';

const blockingPop = write(-3, allButLast, ifReturned, {
  written: popped(allButLast),
  timeout: timeoutAt(-1),
  shape: shapes.bzpop,
});
const combineAndStore = write(-4, both(first, counted(2)), stored, { written: first });

export const sortedSets: Rows = {
  bzmpop: write(-5, counted(2), ifReturned, {
    written: popped(counted(2)),
    timeout: timeoutAt(1),
    shape: shapes.zmpop,
  }),
  bzpopmax: blockingPop,
  bzpopmin: blockingPop,
  zadd: write(-4, first, zadd, { shape: double }),
  zcard: cached(2, first),
  zcount: cached(4, first),
  zdiff: cached(-3, counted(1), shapes.zcombine),
  zdiffstore: combineAndStore,
  zincrby: write(4, first, zincrby, { shape: double }),
  zinter: cached(-3, counted(1), shapes.zcombine),
  zintercard: cached(-3, counted(1)),
  zinterstore: combineAndStore,
  zlexcount: cached(4, first),
  zmpop: write(-4, counted(1), ifReturned, { written: popped(counted(1)), shape: shapes.zmpop }),
  zmscore: cached(-3, first, listOf(double)),
  zpopmax: write(-2, first, ifReturned, { shape: shapes.zpop }),
  zpopmin: write(-2, first, ifReturned, { shape: shapes.zpop }),
  zrandmember: read(-2, first, shapes.zrandmember),
  zrange: cached(-4, first, shapes.zrange),
  zrangebylex: cached(-4, first),
  zrangebyscore: cached(-4, first, shapes.zrange),
  zrangestore: write(-5, firstTwo, stored, { written: first }),
  zrank: cached(-3, first, shapes.scored),
  zrem: write(-3, first, ifCounted),
  zremrangebylex: write(4, first, ifCounted),
  zremrangebyrank: write(4, first, ifCounted),
  zremrangebyscore: write(4, first, ifCounted),
  zrevrange: cached(-4, first, shapes.zrange),
  zrevrangebylex: cached(-4, first),
  zrevrangebyscore: cached(-4, first, shapes.zrange),
  zrevrank: cached(-3, first, shapes.scored),
  zscan: read(-3, first),
  zscore: cached(3, first, double),
  zunion: cached(-3, counted(1), shapes.zcombine),
  zunionstore: combineAndStore,
};

const radius = write(-6, both(first, geoDestination), georadius, {
  written: geoDestination,
  shape: shapes.geoMatches,
});

export const geo: Rows = {
  geoadd: write(-5, first, zadd),
  geodist: cached(-4, first),
  geohash: cached(-2, first),
  geopos: cached(-2, first, shapes.geopos),
  georadius: radius,
  georadius_ro: cached(-6, first, shapes.geoMatches),
  georadiusbymember: { ...radius, arity: -5 },
  georadiusbymember_ro: cached(-5, first, shapes.geoMatches),
  geosearch: cached(-7, first, shapes.geoMatches),
  geosearchstore: write(-8, firstTwo, stored, { written: first }),
};

import { expect, it } from 'vitest';
import { words } from '../support/dialogue.js';
import { likeRedis, REPLAYS, upstreamHas } from '../support/parity.js';
import { ALL_UPSTREAMS, eachUpstream, type Stage } from '../support/rig.js';
import { startServer } from '../support/servers.js';

const DATA = `MSET s 10 t 20 bystander 1 ; SET volatile 1 EX 1000 ; RPUSH l 3 1 2 ; HSET h f 1 ;
  SADD a 1 2 ; SADD b 2 3 ; ZADD z 1 m 2 n ; ZADD y 1 m ; GEOADD g 13 38 p ; PFADD hll x ;
  XADD x 1-1 f v ; XADD x 2-1 f v ; XGROUP CREATE x grp 0`;
const KEYS = words('s t bystander volatile l h a b z y g hll x dst');

// "6.2:" marks options that are younger than their command.
const WRITES = `
  APPEND s 1 ; DECR s ; DECRBY s 2 ; GETDEL s ; GETEX s EX 99 ; GETSET s 1 ; INCR s ; INCRBY s 2 ;
  INCRBYFLOAT s 1.5 ; MSET s bystander dst 1 ; MSETNX dst bystander ; PSETEX s 99000 1 ; SET s 1 ;
  6.2: SET dst 1 GET ; SETEX s 99 1 ; SETNX dst 1 ; SETRANGE s 1 x ; SETBIT s 0 1 ;
  BITFIELD s SET u8 0 1 ; BITOP AND dst s t ; PFADD hll y ; PFMERGE dst hll ;
  COPY s dst ; COPY s dst DB 1 ; DEL s t ; UNLINK s t ; EXPIRE s 99 ; EXPIRE s -1 ; PEXPIRE s 99000 ;
  EXPIREAT s 9999999999 ; PEXPIREAT s 9999999999000 ; PERSIST volatile ; MOVE s 1 ; RENAME s t ;
  RENAMENX s dst ; RESTORE dst 0 DUMPED ; SORT l STORE dst ; SORT l BY nosort LIMIT 0 2 GET # STORE dst ;
  SORT l STORE bystander STORE dst ; SORT missing STORE s ;
  MIGRATE 127.0.0.1 PORT s 0 5000 REPLACE ; MIGRATE 127.0.0.1 PORT '' 0 5000 REPLACE KEYS s t ;
  LINSERT l BEFORE 1 0 ; LMOVE l dst LEFT LEFT ; LMPOP 2 dst l LEFT ; LPOP l ; LPUSH l 1 ;
  LPUSHX l 1 ; LREM l 0 1 ; LSET l 0 9 ; LTRIM l 0 0 ; RPOP l ; RPOPLPUSH l dst ; RPUSH l 1 ;
  RPUSHX l 1 ; BLPOP dst l 0 ; BRPOP l dst 0 ; BRPOPLPUSH l dst 0 ; BLMOVE l dst LEFT LEFT 0 ;
  BLMPOP 0 2 dst l LEFT ; HDEL h f ; HINCRBY h f 1 ; HINCRBYFLOAT h f 1.5 ; HMSET h f 2 ;
  HSET h f 2 ; HSETNX h e 1 ; SADD a 3 ; SDIFFSTORE dst a b ; SINTERSTORE dst a b ;
  SINTERSTORE s a missing ; SMOVE a b 1 ; SPOP a ; SREM a 1 ; SUNIONSTORE dst a b ;
  ZADD z 5 m ; ZINCRBY z 1 m ; ZDIFFSTORE dst 2 z y ; ZINTERSTORE dst 2 z y WEIGHTS 1 2 ;
  ZUNIONSTORE dst 2 z y ; ZMPOP 2 dst z MIN ; ZPOPMAX z ; ZPOPMIN z ; ZRANGESTORE dst z 0 -1 ;
  ZREM z m ; ZREMRANGEBYLEX y - + ; ZREMRANGEBYRANK z 0 0 ; ZREMRANGEBYSCORE z 1 1 ;
  BZPOPMAX dst z 0 ; BZPOPMIN z y 0 ; BZMPOP 0 2 dst z MIN ; GEOADD g 14 39 p ;
  GEORADIUS g 13 38 9 km STORE dst ; GEORADIUS g 13 38 9 km STOREDIST dst ;
  GEORADIUSBYMEMBER g p 9 km STORE dst ; GEOSEARCHSTORE dst g FROMMEMBER p BYRADIUS 9 km ;
  XADD x 3-1 f v ; XDEL x 1-1 ; XTRIM x MAXLEN 1 ;
  EVAL 'return redis.call("SET", KEYS[1], ARGV[1])' 1 s bystander ;
  EVAL 'redis.call("DEL", KEYS[1]) return redis.call("INCR", KEYS[2])' 2 s l ;
  EVALSHA SHA 1 s ; FCALL bump 1 s`;

// These change no key as far as Redis's own tracking goes, or are tested by name elsewhere.
const NOT_HERE =
  /^(flush(db|all)|swapdb|function\||pfdebug|restore-asking|x(ack|(auto)?claim|group|readgroup|setid))/;

const BUMP = 'return redis.call("INCR", KEYS[1])';
const LIBRARY = `#!lua name=counters
  redis.register_function("bump", function(KEYS) ${BUMP} end)`;

const split = (text: string) => text.split(/\s;\s+/).map((command) => command.trim());

const FRESH_DATA = split(`SELECT 1 ; DEL s dst ; SELECT 0 ; DEL ${KEYS.join(' ')} ; ${DATA}`).map(
  words,
);

/** The keys that a tracker of every key is told of, for each write on fresh data. */
async function invalidatedBy(stage: Stage, wrap: (args: string[]) => string[][]) {
  const elsewhere = await startServer({ kind: stage.kind });
  const [writer, tracker] = [await stage.open(), await stage.tracker()];
  await writer.pipeline([['FUNCTION', 'LOAD', 'REPLACE', LIBRARY], words('SET s 1')]);
  const blanks: Record<string, unknown> = {
    PORT: elsewhere.port,
    DUMPED: await writer.must('DUMP', 's'),
    SHA: await writer.must('SCRIPT', 'LOAD', BUMP),
  };
  const told: Record<string, (string | null)[]> = {};
  for (const write of split(WRITES)) {
    const [, since = '0', text = ''] = /^(?:([\d.]+): )?(.*)$/.exec(write) ?? [];
    const args = words(text).map((word) => String(blanks[word] ?? word));
    if (!(await upstreamHas(args.slice(0, 1), Number(since)))) continue;
    for (let attempt = 0; attempt <= REPLAYS; attempt++) {
      await writer.pipeline(FRESH_DATA);
      await tracker.must('EXISTS', ...KEYS);
      const before = await tracker.invalidations();
      await writer.pipeline(wrap(args));
      told[text] = (await tracker.invalidations()).sort();
      if (![...before, ...told[text]].includes(null)) break;
    }
  }
  return told;
}

eachUpstream(ALL_UPSTREAMS, (rig) => {
  it.each([
    ['alone', (args: string[]) => [args]],
    ['inside MULTI', (args: string[]) => [['MULTI'], args, ['EXEC']]],
  ])('invalidates the keys that Redis does for every write, %s', async (how, wrap) => {
    const expected = await rig.onOracle(how, (oracle) => invalidatedBy(oracle, wrap));
    expect(Object.keys(expected).filter((write) => expected[write]?.length === 0)).toEqual([]);
    if (rig.stage.kind === 'oracle') return;
    const actual = await invalidatedBy(rig.stage, wrap);
    // With no feed, all the keys that a script declares are taken to have changed.
    const failedHalfway = Object.keys(actual).find((write) => write.endsWith('2 s l')) ?? '';
    const allowed = rig.stage.kind === 'managed' ? { [failedHalfway]: ['l', 's'] } : {};
    expect(actual).toEqual({ ...expected, ...allowed });
  });

  if (rig.stage.kind === 'oracle') {
    it('has a case above for every write command', async () => {
      const all = await rig.stage.direct.must('COMMAND', 'LIST', 'FILTERBY', 'ACLCAT', 'write');
      const tried = new Set(WRITES.toLowerCase().match(/(?<=[;:]\s+|^\s+)[a-z]+/g));
      const untried = (all as string[]).filter((it) => !tried.has(it) && !NOT_HERE.test(it));
      expect(untried).toEqual([]);
    });
  }

  likeRedis(
    rig,
    'invalidates the destination of a blocked move when a push serves it',
    `a> CLIENT TRACKING ON ; LLEN from ; LLEN to
     mover> BRPOPLPUSH from to 0 &
     a> MULTI
     w> RPUSH from x
     mover<
     a> DISCARD => a:from a:to`,
  );

  likeRedis(
    rig,
    'says nothing when a blocking pop times out',
    `a> CLIENT TRACKING ON ; LLEN q
     w> BLPOP q 0.01`,
    { since: 6 },
  );
});

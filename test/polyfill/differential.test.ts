// The same seeded requests go to Redis 7.0 and through an emulating proxy. The replies must be the
// same bytes, and after each write both servers must hold the same data with the same deadlines.
import { describe, expect, test } from 'vitest';
import { gapsOf } from '../../src/commands/emulation/table.js';
import { CommandTable } from '../../src/commands/table.js';
import { elements } from '../../src/resp/decode.js';
import { type Client, connect } from '../support/client.js';
import { Random } from '../support/random.js';
import { startServer } from '../support/servers.js';
import { inScript, type Way } from './in-script.js';
import { randomData, randomRequest } from './requests.js';
import { emulating, isBefore, startOldServer, VERSIONS } from './rig.js';
import { differences, isSameDeadline, type Stored, storedData } from './stored.js';

const SCALE = Number(process.env.TRACKSIDE_TEST_SCALE ?? 1);
const SEED = Number(process.env.TRACKSIDE_TEST_SEED ?? 14);
const ROUNDS = 100 * SCALE;
const STEPS = 20;
/** They are tested in pubsub.test.ts and large.test.ts. */
const NOT_DRAWN = ['ssubscribe', 'sunsubscribe', 'xinfo|stream'];

const READS_DEADLINE = /^COPY|^P?EXPIRE(AT)? | KEEPTTL/;
/** How far a deadline may move where a script may not read the clock, on a busy machine. */
const VERBATIM_SLACK_MS = 300;
/** Redis 7.0 lets no script call these. */
const NOT_IN_SCRIPTS = /^(b[lrz]pop.*|blmove|eval.*|script.*)$/;

const table = new CommandTable();
const commandOf = (args: string[]) => table.resolve(table.find(args[0]!), args);
const bytes = (args: string[]) => args.map((arg) => Buffer.from(arg, 'latin1'));
const sorted = (reply: string): string => elements(reply)?.sort().join('') ?? reply;

/** Takes out of a reply what chance or the clock decides, or what Redis leaves open. */
function comparable(args: string[], reply: string, data: Record<string, Stored>): string {
  const { name } = commandOf(args);
  if (reply.startsWith('-')) return reply;
  if (name === 'scan') return sorted(elements(reply)![1]!);
  if (name === 'xpending') return reply.replace(/:\d+\r\n(:\d+\r\n)/g, ':idle\r\n$1');
  const isUnsorted = !args.some((arg) => /^(asc|desc|count)$/i.test(arg));
  if (/^geo(search|radius)/.test(name) && isUnsorted) return sorted(reply);
  if (!/^.rand/.test(name)) return reply;
  // Each member must be the key's own, with its own value, and come once unless repeats were asked.
  const content = (data[`0:${args[1]}`]?.content ?? []) as string[];
  const strings = [...reply.matchAll(/\$(\d+)\r\n|,(.*)\r\n/g)].map(
    ({ 0: head, 1: size, 2: double, index }) =>
      double ?? reply.substr(index + head.length, Number(size)),
  );
  const isPaired = args.length > 3;
  const members = strings.filter((_, at) => !isPaired || at % 2 === 0);
  const isOwn = members.every((member, at) =>
    content.some(
      (item, i) =>
        i % 2 === 0 && item === member && (!isPaired || content[i + 1] === strings[2 * at + 1]),
    ),
  );
  const hasRepeats = Number(args[2]) > 0 && new Set(members).size < members.length;
  const types = reply.match(/^\*\d+\r\n(\*2\r\n)?|^\$-1|^./)![0];
  return JSON.stringify({ types, count: strings.length, isOwn, hasRepeats });
}

function isSameReply(
  args: string[],
  real: string,
  ours: string,
  data: Record<string, Stored>,
  slack: number,
): boolean {
  if (/expiretime/i.test(args[0]!) && real.startsWith(':') && ours.startsWith(':')) {
    const unit = /^p/i.test(args[0]!) ? 1 : 1000;
    const [a, b] = [real, ours].map((reply) => Math.min(parseInt(reply.slice(1)) * unit, 2 ** 53));
    return isSameDeadline(a!, b!, slack && slack + unit);
  }
  return comparable(args, real, data) === comparable(args, ours, data);
}

/** Requests whose outcome Redis itself leaves to chance, or that it would never finish. */
function isUnfit(args: string[], data: Record<string, Stored>, slack: number): boolean {
  const { name } = commandOf(args);
  const line = args.join(' ');
  const current = data[`0:${args[1]}`];
  if (/^p?expire$/.test(name) && /gt|lt/i.test(line) && current) {
    const span = Number(args[2]) * (name === 'expire' ? 1000 : 1);
    return Math.abs(Date.now() + span - current.deadline) < 20_000;
  }
  if (slack && /^p?expireat$/.test(name) && /gt|lt/i.test(line) && current) {
    return Math.abs(Number(args[2]) * (name === 'expireat' ? 1000 : 1) - current.deadline) <= slack;
  }
  if (name === 'sort_ro') {
    const hasTies = /BY (?!nosort)/.test(line) && /ALPHA/.test(line) && !/BY w_\*/.test(line);
    return hasTies || (current?.kind === 'set' && /BY/.test(line));
  }
  // With two faults, the proxy may report the other one.
  if (name === 'copy') return /DB \d{2,}.* ./.test(line);
  if (name.startsWith('georadiusbymember') && !current) return !/ 300 km/i.test(line);
  if (name === 'scan') return !/^SCAN 0 .*COUNT 1000/.test(line) || /COUNT.*COUNT/.test(line);
  if (name === 'xautoclaim') return /COUNT \d{10}/.test(line) || /^[1-9]\d?$/.test(args[4] ?? '');
  if (name === 'xpending') return /IDLE [1-9]\d? /.test(line);
  // A span this short would end between the two servers' runs.
  return (
    /^(RESTORE \S+|PEXPIRE \S+|.* [EP]X|EXPIRE \S+) [1-9]( |$)/.test(line) && !/ABSTTL/.test(line)
  );
}

/** A blocking command runs inside MULTI, where it never waits. Others do now and then. */
async function run(client: Client, args: string[], inMulti: boolean): Promise<string[]> {
  if (!inMulti) return [await client.raw(...bytes(args))];
  const requests = [['MULTI'], ['ECHO', 'first'], args, ['EXEC']];
  const [, , queued, results] = await Promise.all(
    requests.map((each) => client.raw(...bytes(each))),
  );
  return [elements(results!)?.[1] ?? results!, queued!];
}

describe.each(VERSIONS)('emulating for Redis %s', (version) => {
  const gaps = gapsOf(version);
  const hasStreams = !isBefore(version, '5.0');
  const isEmulated = (args: string[]): boolean =>
    gaps.get(commandOf(args).name)?.additions.some(({ isUsed }) => isUsed(args)) ?? false;

  // A `stock` server of Redis 6 or later is spoken to in RESP3, and a `legacy` one in RESP2.
  test.each([
    ['requests', 2, 'legacy'],
    ['requests', 3, hasStreams ? 'stock' : 'legacy'],
    ['redis.call', 2, 'legacy'],
    ['redis.pcall', 3, hasStreams ? 'stock' : 'legacy'],
  ] as const)(
    '%s give the RESP%i replies and stored data of Redis 7.0, over a %s upstream',
    { timeout: 60_000 * SCALE },
    async (sender: 'requests' | Way, protocol, kind) => {
      const isInScript = sender !== 'requests';
      const slack = isInScript && isBefore(version, '5.0') ? VERBATIM_SLACK_MS : 0;
      const oracle = await startServer({ kind: 'oracle' });
      const { proxy, direct } = await startOldServer({ kind }, emulating(version));
      const oracleDirect = await connect(oracle.port);
      const real = await connect({ port: oracle.port, protocol });
      const ours = await connect({ port: proxy.port, protocol });
      await direct.must('SET', 'dumped', 'value');
      const payload = /\r\n([^]*)\r\n/.exec(await direct.raw('DUMP', 'dumped'))![1]!;
      const random = new Random(SEED * 10 + protocol + (isInScript ? 2 : 0));
      const findings = new Map<string, string>();
      const succeeded = new Set<string>();
      let [compared, refused] = [0, 0];

      for (let round = 0; round < ROUNDS; round++) {
        const fill = [['FLUSHALL'], ...randomData(random, hasStreams)].map(bytes);
        await Promise.all([real.pipeline(fill), ours.pipeline(fill)]);
        let data = await storedData(oracleDirect);
        for (let step = 0; step < STEPS; step++) {
          const args = randomRequest(random).map((arg) => (arg === 'PAYLOAD' ? payload : arg));
          const command = commandOf(args);
          // Inside MULTI on Redis 3.2 deadlines are only close, as durability.test.ts checks.
          const isInexact = isBefore(version, '4.0') && READS_DEADLINE.test(args.join(' '));
          const inMulti =
            (random.chance(0.2) && !isInexact) || (!isInScript && command.timeout !== undefined);
          if (!isEmulated(args) || isUnfit(args, data, slack)) continue;
          if (isInScript && NOT_IN_SCRIPTS.test(command.name)) continue;
          const request = isInScript ? inScript(random, sender, args) : args;
          const [expected, got] = await Promise.all([
            run(real, request, inMulti),
            run(ours, request, inMulti),
          ]);
          const faults: string[] = [];
          if (expected[1] !== got[1] || !isSameReply(args, expected[0]!, got[0]!, data, slack)) {
            faults.push(`gave ${JSON.stringify(got)}, not ${JSON.stringify(expected)}`);
          }
          if (command.access !== 'read' || step === STEPS - 1) {
            const both = await Promise.all([storedData(oracleDirect), storedData(direct)]);
            faults.push(...differences((data = both[0]), both[1], slack));
          }
          compared++;
          if (expected.some((reply) => reply.startsWith('-'))) refused++;
          else succeeded.add(command.name);
          if (faults.length === 0) continue;
          findings.set(command.name, `${JSON.stringify(request)} ${faults.join('; ')}`);
          break;
        }
      }

      if (SCALE > 1)
        console.log(
          `${version} ${sender} RESP${protocol}: ${compared} compared, ${refused} of them errors`,
        );
      expect([...findings.values()]).toEqual([]);
      const untried = [...gaps.keys()].filter(
        (name) => !succeeded.has(name) && !(isInScript && NOT_IN_SCRIPTS.test(name)),
      );
      expect(untried.filter((name) => ![...NOT_DRAWN, 'evalsha_ro'].includes(name))).toEqual([]);
    },
  );
});

import '../support/auto-cleanup.js';
import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { freePort, startServer } from '../support/servers.js';
import { isQuirk } from './quirks.js';
import { outlineOf, resultsOf } from './replies.js';
import { show } from './requests.js';
import { commandFor, FAST_TICK, Findings, walk } from './walk.js';

const reshape = (args, reply) => commandFor(args).toResp3(reply, { args });

test("a data command's reshaped reply is the oracle's RESP3 reply", async () => {
  const oracle = await startServer({ kind: 'oracle', args: FAST_TICK });
  const stock = await startServer({ kind: 'stock', args: FAST_TICK });
  const modern = await connect({ port: oracle.port, protocol: 3 });
  const old = await connect(stock.port);
  const leeway = { versionsDiffer: stock.version !== oracle.version };
  const findings = new Findings();
  const types = new Set();
  for (const request of walk(stock.version, 20)) {
    const [expected, reply] = await Promise.all([modern.raw(...request), old.raw(...request)]);
    const actual = reshape(request, reply);
    types.add(expected[0]);
    const [ours, theirs] = [actual, expected].map((raw) => resultsOf(raw, request, leeway)[0].text);
    if (ours === theirs) continue;
    if (!isQuirk(stock.version, request, actual, expected)) {
      findings.add(request[0], `${show(request)}: ${JSON.stringify({ actual, expected })}`);
    }
    // The two may hold different data by now.
    await Promise.all([modern.must('FLUSHALL'), old.must('FLUSHALL')]);
  }
  expect(findings.list()).toEqual([]);
  expect([...types].sort().join('')).toBe('$%*+,-:_~');
});

const lines = (text) => text.split(/[,\n]\s*/).map((line) => line.trim().split(' '));

const LIBRARY =
  "#!lua name=library\nredis.register_function{function_name='f', flags={'no-writes'}, " +
  'callback=function() return 1 end}';

/** Gives the reports something to say. An old server refuses some of it. */
const HISTORY = [
  ...lines(`SET k v, CONFIG SET latency-monitor-threshold 1, DEBUG SLEEP 0.01,
    ACL SETUSER ann on >pw ~a* resetchannels &b* +get, AUTH ann wrong,
    XADD s 1-0 a b, XGROUP CREATE s g 0, XREADGROUP GROUP g c STREAMS s >`),
  ['ACL', 'SETUSER', 'ann', '(+set ~b*)'],
  ['FUNCTION', 'LOAD', LIBRARY],
];

const REPORTS = lines(`PING, PING a, ECHO a, TIME, ROLE, LASTSAVE, INFO server, LOLWUT, WAIT 0 1,
  ACL CAT, ACL GETUSER ann, ACL GETUSER default, ACL GETUSER nobody, ACL LIST, ACL LOG, ACL USERS,
  ACL WHOAMI, ACL GENPASS, ACL DRYRUN ann GET z, ACL HELP,
  CLIENT ID, CLIENT INFO, CLIENT LIST, CLIENT GETNAME, CLIENT GETREDIR, CLIENT TRACKINGINFO,
  COMMAND, COMMAND COUNT, COMMAND LIST, COMMAND INFO get nonsense config, COMMAND DOCS,
  COMMAND DOCS nonsense, COMMAND GETKEYS GET k, COMMAND GETKEYSANDFLAGS LMOVE a b LEFT LEFT,
  CONFIG GET maxmemory*, CONFIG GET nonsense,
  DEBUG HTSTATS 0, DEBUG OBJECT k, DEBUG DIGEST, DEBUG DIGEST-VALUE k, DEBUG STRUCTSIZE,
  DEBUG PROTOCOL string, DEBUG PROTOCOL integer, DEBUG PROTOCOL double, DEBUG PROTOCOL bignum,
  DEBUG PROTOCOL null, DEBUG PROTOCOL array, DEBUG PROTOCOL set, DEBUG PROTOCOL map,
  DEBUG PROTOCOL true, DEBUG PROTOCOL false, DEBUG PROTOCOL verbatim,
  FUNCTION LIST, FUNCTION LIST WITHCODE, FUNCTION STATS, FUNCTION DUMP,
  LATENCY DOCTOR, LATENCY GRAPH command, LATENCY HISTORY command, LATENCY LATEST,
  LATENCY HISTOGRAM set, MEMORY DOCTOR, MEMORY STATS, MEMORY MALLOC-STATS, MODULE LIST,
  PUBLISH a b, SPUBLISH a b, PUBSUB CHANNELS, PUBSUB NUMPAT, PUBSUB NUMSUB a b,
  PUBSUB SHARDCHANNELS, PUBSUB SHARDNUMSUB a, SCRIPT EXISTS a, SLOWLOG GET 1, SLOWLOG LEN,
  XINFO STREAM s, XINFO STREAM s FULL, XINFO GROUPS s, XINFO CONSUMERS s g`);

const CLUSTER_REPORTS = lines(`CLUSTER INFO, CLUSTER NODES, CLUSTER SLOTS, CLUSTER SHARDS,
  CLUSTER LINKS, CLUSTER MYID, CLUSTER KEYSLOT a, CLUSTER GETKEYSINSLOT 1 1`);

async function standalone(kind) {
  const { port } = await startServer({ kind });
  const client = await connect(port);
  // One at a time: Valkey 8.0 never answers a failed AUTH while an earlier reply is unsent.
  for (const request of HISTORY) await client.call(...request);
  return client;
}

async function clusterNode(kind) {
  // The cluster bus listens 10,000 above, unless the server can be told otherwise.
  const bus = kind === 'oracle' ? ['--cluster-port', await freePort()] : [];
  const { port } = await startServer({ kind, args: ['--cluster-enabled', 'yes', ...bus] });
  const client = await connect(port);
  await client.must('CLUSTER', 'ADDSLOTS', 1, 2, 7);
  return client;
}

test.each([
  ['a standalone server', standalone, REPORTS],
  ['a cluster node', clusterNode, CLUSTER_REPORTS],
])("the reports of %s have the oracle's RESP3 types at every depth", async (_, start, reports) => {
  const oracle = await start('oracle');
  const findings = new Findings();
  for (const request of reports) {
    const [, reply, , expected] = await Promise.all(
      [['HELLO', 2], request, ['HELLO', 3], request].map((args) => oracle.raw(...args)),
    );
    expect(reply, show(request)).not.toMatch(/^-/);
    const actual = reshape(request, reply);
    if (outlineOf(actual) === outlineOf(expected)) continue;
    const at = [...actual].findIndex((byte, i) => byte !== expected[i]);
    const near = (text) => text.slice(Math.max(0, at - 80), at + 40);
    findings.add(show(request), JSON.stringify([near(actual), near(expected)]));
  }
  expect(findings.list()).toEqual([]);
});

test("the reports of the server under test come out well formed, as the oracle's type", async () => {
  const [oracle, stock] = [await standalone('oracle'), await standalone('stock')];
  await oracle.must('HELLO', 3);
  const findings = new Findings();
  let compared = 0;
  for (const request of REPORTS) {
    const [expected, reply] = await Promise.all([oracle.raw(...request), stock.raw(...request)]);
    if (reply.startsWith('-')) continue;
    compared++;
    const actual = reshape(request, reply);
    if (outlineOf(actual)[0] !== expected[0]) {
      findings.add(show(request), JSON.stringify([actual.slice(0, 60), expected.slice(0, 60)]));
    }
  }
  expect(findings.list()).toEqual([]);
  expect(compared).toBeGreaterThan(20);
});

test('errors and QUEUED pass through every shape', () => {
  for (const request of [...walk('7.0', 2), ...REPORTS, ...CLUSTER_REPORTS]) {
    for (const reply of ['-ERR no\r\n', '+QUEUED\r\n']) expect(reshape(request, reply)).toBe(reply);
  }
});

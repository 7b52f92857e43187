import '../support/auto-cleanup.js';
import { expect, test } from 'vitest';
import { connect, ReplyError } from '../support/client.js';
import { startServer } from '../support/servers.js';
import { KEYS, show } from './requests.js';
import { commandFor, FAST_TICK, Findings, walk } from './walk.js';

const COMPUTED_POSITIONS = [
  'MIGRATE host 1 <key> 0 5 [COPY] [REPLACE] [AUTH keys]',
  'MIGRATE host 1 "" 0 5 [COPY] [AUTH keys|AUTH2 keys keys] KEYS <key> [<key>]',
  'SORT <list> [BY store] [LIMIT 0 1] [GET store] STORE a:list [STORE b:list]',
  'GEORADIUS <places> 15 37 1 km [COUNT 1] (STORE|STOREDIST) a:zset',
  '(EVAL|EVALSHA|FCALL) body (0|1|2) <key> <key>',
  'WATCH <key> [<key>]',
];

const distinct = (keys) => [...new Set(keys)].sort();

test('keys are those that COMMAND GETKEYS finds', async () => {
  const oracle = await connect((await startServer({ kind: 'oracle' })).port);
  const requests = [...walk('7.0', 15, COMPUTED_POSITIONS)];
  const answers = await oracle.pipeline(requests.map((args) => ['COMMAND', 'GETKEYS', ...args]));
  const findings = new Findings();
  requests.forEach((request, i) => {
    const answer = answers[i];
    const isKeyless = answer instanceof ReplyError && /no key arguments/.test(answer.message);
    if (answer instanceof ReplyError && !isKeyless) return;
    const command = commandFor(request);
    const expected = show(distinct(isKeyless ? [] : answer));
    const actual = show(distinct(command.keys(request)));
    if (actual !== expected)
      findings.add(command.name, `${show(request)}: ${actual} ≠ ${expected}`);
  });
  expect(answers.filter(Array.isArray).length).toBeGreaterThan(requests.length * 0.9);
  expect(findings.list()).toEqual([]);
});

test('a command tracks the keys that the oracle tracks for it', async () => {
  const { port } = await startServer({ kind: 'oracle', args: FAST_TICK });
  const client = await connect({ port, protocol: 3 });
  await client.must('CLIENT', 'TRACKING', 'ON');
  // Tracking ignores the database, so this reveals what is tracked and leaves the data alone.
  const writeEveryKey = [
    ['SELECT', 9],
    ['MSET', ...KEYS.flatMap((key) => [key, ''])],
    ['SELECT', 0],
    ['PING'],
  ];
  const findings = new Findings();
  for (const request of walk('7.0', 6)) {
    const [reply] = await client.pipeline([request, ...writeEveryKey]);
    const native = distinct(client.takeInvalidations().filter((key) => key !== null));
    const command = commandFor(request);
    const tracks = command.access === 'read' || command.access === 'script';
    const ours = tracks ? distinct(command.keys(request)) : [];
    const example = `${show(request)}: ${show(ours)} ≠ ${show(native)}`;
    if (native.some((key) => !ours.includes(key))) findings.add(`${command.name} misses`, example);
    if (ours.length > native.length && !(reply instanceof ReplyError)) {
      findings.add(`${command.name} adds`, example);
    }
  }
  expect(findings.list()).toEqual([]);
});

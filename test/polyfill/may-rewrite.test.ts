import { expect, test } from 'vitest';
import { prevent, translate } from '../../src/commands/emulation/translate.js';
import { CommandTable } from '../../src/commands/table.js';
import { bulks } from '../../src/resp/encode.js';
import { gapsAt } from '../../src/upstream/emulation/gaps.js';
import { mayRewrite } from '../../src/upstream/emulation/may-rewrite.js';
import { Random } from '../support/random.js';
import { randomRequest } from './requests.js';

const table = new CommandTable();
const commandOf = (args) => table.resolve(table.find(args[0]), args);

const nodeOf = (version) => ({
  facts: { info: new Map([['redis_version', version]]) },
  context: { settings: { polyfill: true } },
});

const byCount = (args, node) => mayRewrite(commandOf(args), args.length, node);
const byFrame = (args, node) =>
  mayRewrite(commandOf(args), args.length, node, `+before\r\n${bulks(args)}`, 9);

test('everyday commands pass as they are on Redis 5', () => {
  const node = nodeOf('5.0.14');
  const plain = ['SET k v', 'GET k', 'INCR k', 'HSET k f v g w', 'DEL k', 'ZADD k 1 a', 'LPOP k'];
  const withOptions = ['SET k get NX EX 10', 'EXPIRE k 60', 'SETEX k 9 v', 'XADD k * f v'];
  expect(plain.filter((line) => byCount(line.split(' '), node))).toEqual([]);
  expect(withOptions.filter((line) => byFrame(line.split(' '), node))).toEqual([]);
});

test('scripts and transactions are followed on every server', () => {
  const lines = ['EVAL x 0', 'EVALSHA_RO x 0', 'SCRIPT FLUSH', 'MULTI', 'EXEC', 'SELECT 1'];
  expect(lines.filter((line) => !byFrame(line.split(' '), nodeOf('7.0.15')))).toEqual([]);
});

test.each(['3.2.13', '5.0.14', '6.2.6'])('nothing that is rewritten for %s passes', (version) => {
  const [node, random] = [nodeOf(version), new Random(21)];
  const server = { ...gapsAt(node), database: 0, clockOffset: 0, scriptBody: () => undefined };
  const rewritten = [
    ['EXPIRE', 'k', '9223372036854775807'],
    ...Array.from({ length: 5000 }, () => randomRequest(random)),
  ].filter((args) => {
    const harm = server.harms.get(commandOf(args).name);
    return (
      translate(commandOf(args), args, server) ?? (harm && prevent(harm, commandOf(args), args))
    );
  });
  expect(rewritten.length).toBeGreaterThan(1000);
  expect(rewritten.filter((args) => !byCount(args, node) || !byFrame(args, node))).toEqual([]);
});

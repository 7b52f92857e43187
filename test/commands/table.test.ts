import '../support/auto-cleanup.js';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { commandNames, CommandTable } from '../../src/commands/table.js';
import { connect } from '../support/client.js';
import { startServer } from '../support/servers.js';
import { commandFor, SEED, walk } from './walk.js';

async function describedBy(kind) {
  const server = await startServer({ kind });
  const rows = await (await connect(server.port)).must('COMMAND');
  return rows
    .flatMap((row) => [row, ...(row[9] ?? [])])
    .map(([name, arity, flags, firstKey, , , , tips = [], keySpecs = [], subcommands = []]) => ({
      name: name.toLowerCase(),
      arity,
      flags,
      tips,
      hasKeys: firstKey > 0 || keySpecs.length > 0,
      isContainer: subcommands.length > 0,
      command: commandFor(name.split('|')),
    }));
}

const namesOf = (described) => described.map(({ name }) => name).sort();

describe("against the oracle's command list", () => {
  let oracle;
  beforeAll(async () => {
    oracle = await describedBy('oracle');
    expect(oracle.length).toBeGreaterThan(300);
  });

  test('every command and subcommand has a row of its own', () => {
    expect(namesOf(oracle.filter(({ name, command }) => command.name !== name))).toEqual([]);
  });

  test('so has every command of the server under test', async () => {
    const stock = await describedBy('stock');
    expect(namesOf(stock.filter(({ name, command }) => command.name !== name))).toEqual([]);
  });

  test('no row refuses a number of arguments that the server takes', async () => {
    const accepts = (arity, count) => (arity < 0 ? count >= -arity : count === arity);
    const stricter = oracle.filter(({ arity, command }) =>
      [1, 2, 3, 4, 5, 6, 7, 8, 9].some((n) => accepts(arity, n) && !accepts(command.arity, n)),
    );
    expect(namesOf(stricter)).toEqual([]);
  });

  test('whatever writes keys is known to write', () => {
    const missed = oracle.filter(
      ({ name, flags, command }) =>
        flags.includes('write') &&
        !name.startsWith('function|') &&
        !['write', 'flush'].includes(command.access),
    );
    expect(namesOf(missed)).toEqual([]);
  });

  test('only reads with a fixed reply are cacheable', () => {
    const cacheable = oracle.filter(({ command }) => command.cacheable);
    const unsafe = cacheable.filter(
      ({ flags, tips }) => !flags.includes('readonly') || tips.includes('nondeterministic_output'),
    );
    expect(namesOf(cacheable)).toEqual(expect.arrayContaining(['get', 'hgetall', 'zrange']));
    expect(namesOf(unsafe)).toEqual([]);
  });

  test('whatever blocks has a timeout', () => {
    const blocking = oracle.filter(({ flags }) => flags.includes('blocking'));
    expect(namesOf(blocking)).toContain('blpop');
    expect(namesOf(blocking.filter(({ command }) => !command.timeout))).toEqual([]);
  });

  test('the seeded runs draw every command that has keys', () => {
    const drawn = new Set([...walk('7.0', 15)].map((request) => commandFor(request).name));
    const left = oracle.filter(({ name, hasKeys }) => hasKeys && !drawn.has(name));
    expect(namesOf(left)).toEqual([
      // effects.test.ts adds these three.
      ...['migrate', 'pfdebug', 'restore-asking'],
      // Their "keys" are channels.
      ...['spublish', 'ssubscribe', 'sunsubscribe'],
      'watch',
    ]);
  });
});

test.each(
  `SELECT,AUTH,HELLO,RESET,QUIT,READONLY,READWRITE,ASKING,CLIENT REPLY,SYNC,PSYNC,REPLCONF,MONITOR,
  MULTI,WATCH,SUBSCRIBE,PSUBSCRIBE,SSUBSCRIBE,UNSUBSCRIBE,PUNSUBSCRIBE,SUNSUBSCRIBE,SCRIPT DEBUG,
  SCRIPT NEW,POST,Host:,NONSENSE`.split(/,\s*/),
)('%s, which may leave state or not give one reply, stays off shared links', (line) => {
  expect(commandFor(line.split(' ')).carrier).not.toBe('shared');
});

test.each([
  ['BLPOP a b 5', { index: 3, unit: 'seconds' }],
  ['BRPOPLPUSH a b 5', { index: 3, unit: 'seconds' }],
  ['BLMOVE a b LEFT LEFT 5', { index: 5, unit: 'seconds' }],
  ['BZMPOP 5 1 a MIN', { index: 1, unit: 'seconds' }],
  ['WAIT 1 5', { index: 2, unit: 'milliseconds' }],
  ['XREAD COUNT 1 block 5 STREAMS a $', { index: 4, unit: 'milliseconds' }],
  ['XREADGROUP GROUP block block BLOCK 5 STREAMS a >', { index: 5, unit: 'milliseconds' }],
  ['XREADGROUP GROUP block 5 STREAMS a >', undefined],
  ['XREAD STREAMS block 5', undefined],
])('the timeout of %s is found, or known to be absent', (line, expected) => {
  const request = line.split(' ');
  expect(commandFor(request).timeout(request)).toEqual(expected);
});

test.each([
  ['RESP2', '*2\r\n*2\r\n$1\r\na\r\n*0\r\n*2\r\n$1\r\nb\r\n'],
  ['RESP3', '%2\r\n$1\r\na\r\n*0\r\n$1\r\nb\r\n'],
])('XREADGROUP changes only the streams that deliver, in %s', (_, start) => {
  const request = 'XREADGROUP GROUP g c STREAMS a b 0 0'.split(' ');
  const reply = `${start}*1\r\n*2\r\n$3\r\n1-0\r\n*0\r\n`;
  expect(commandFor(request).writtenKeys(request, reply)).toEqual(['b']);
});

test('names match in any case, and nothing inherited from Object is a command', () => {
  expect(commandFor(['cOnFiG', 'GeT']).name).toBe('config|get');
  expect(commandFor(['constructor']).name).toBe('other');
  expect(commandFor(['CONFIG', '__proto__']).name).toBe('config');
});

test('an unknown command is assumed to write every argument, unless the server lacks it too', () => {
  const request = ['JSON.SET', 'a', 'b'];
  const command = commandFor(request);
  expect(command.writtenKeys(request)).toEqual(['a', 'b']);
  expect(command.effect(request, '-ERR halfway\r\n')).toBe('unknown');
  expect(command.effect(request, "-ERR unknown command 'JSON.SET'\r\n")).toBe('unchanged');
});

describe("learning from the upstream's COMMAND", () => {
  test('adds key positions, but no cacheability and no metric label', () => {
    const table = new CommandTable();
    table.learn([
      ['JSON.GET', -2, ['readonly'], 1, 1, 1],
      ['json.mset', -4, ['write'], 1, -1, 3],
    ]);
    expect(table.find('json.get')).toMatchObject({ access: 'read', cacheable: false });
    expect(table.find('JSON.MSET').writtenKeys('_ a $ 1 b $ 2'.split(' '))).toEqual(['a', 'b']);
    expect(commandNames[table.find('json.get').id]).toBe('other');
    expect(new CommandTable().find('json.get').guessed).toBe(true);
  });

  test.each([
    ['a keyed read', ['mod.get', 2, ['readonly'], 1, 1, 1], 'leased'],
    ['a keyless search', ['FT.SEARCH', -3, ['readonly'], 0, 0, 0], 'leased'],
    ['a keyless read', ['mod.use', 2, ['readonly'], 0, 0, 0], 'disposable'],
    ['SELECT under another name', ['pick', 2, ['loading', 'fast'], 0, 0, 0], 'disposable'],
    ['WATCH under another name', ['guard', -2, ['noscript', 'fast'], 1, -1, 1], 'disposable'],
  ])('returns a link only where that is known to be safe: %s', (_, entry, carrier) => {
    const table = new CommandTable();
    table.learn([entry]);
    expect(table.find(entry[0] as string).carrier).toBe(carrier);
  });

  test('takes a write to raise no event, and believes the flag that says it blocks', () => {
    const table = new CommandTable();
    table.learn([
      ['mod.take', -3, ['write', 'blocking'], 1, -2, 1],
      ['mod.put', 3, ['write'], 1, 1, 1],
    ]);
    expect(table.find('mod.take')).toMatchObject({ unnotified: true, mayBlock: true });
    expect(table.find('mod.put')).toMatchObject({ unnotified: true, mayBlock: false });
    expect(table.find('nonsense').unnotified).toBe(true);
  });

  test('finds the keys of subcommands, also of a shipped container', () => {
    const table = new CommandTable();
    const container = (name, ...subcommands) => [name, -2, [], 0, 0, 0, [], [], [], subcommands];
    table.learn([
      container('box', ['box|get', 3, ['readonly'], 2, 2, 1], ['box|help', 2, [], 0, 0, 0]),
      container('xgroup', ['xgroup|rename', 5, ['write'], 2, 2, 1]),
    ]);
    const keysOf = (line) => {
      const args = line.split(' ');
      return table.resolve(table.find(args[0]), args).keys(args);
    };
    const lines = [
      'BOX GET k',
      'BOX HELP',
      'BOX NEW k',
      'XGROUP RENAME k a b',
      'XGROUP DESTROY k g',
    ];
    expect(lines.map(keysOf)).toEqual([['k'], [], ['k'], ['k'], ['k']]);
  });

  test("finds the same keys by the oracle's key specifications as the shipped rows do", async () => {
    const rows = await (
      await connect((await startServer({ kind: 'oracle' })).port)
    ).must('COMMAND');
    const table = new CommandTable();
    table.learn(rows.map(([name, ...rest]) => [`new${name}`, ...rest]));
    const keysOf = (args) => table.find(`new${args[0]}`).keys(args);
    for (const line of [
      'zunionstore to 2 a b WEIGHTS 1 2',
      'blmpop 0 2 a b LEFT',
      'xread COUNT 1 STREAMS a b 0 0',
      'georadius k 0 0 1 m STORE to',
      'mset a 1 b 2',
      'blpop a b 0',
      'eval script 0',
    ]) {
      const args = line.split(' ');
      expect(keysOf(args), line).toEqual(commandFor(args).keys(args));
    }
    expect(table.find('newsort').guessed).toBe(true);
  });

  test('never replaces a shipped row, and passes over malformed entries', () => {
    const table = new CommandTable();
    table.learn([['set', 2, ['readonly'], 1, 1, 1], null, ['half', 2], ['odd', 1, [], 'x', 1, 1]]);
    expect(table.find('set').access).toBe('write');
    expect([table.find('half').name, table.find('odd').name]).toEqual(['other', 'other']);
  });
});

test('no arguments make a row throw or name a key that was not sent', () => {
  const words = ['', '0', '1', '2', '-1', '1e9', 'store', 'keys', 'streams', 'block', 'get', 'k'];
  const replies = ['+OK\r\n', ':0\r\n', ':1\r\n', '$-1\r\n', '*0\r\n', '*1\r\n*-1\r\n', '-ERR\r\n'];
  const tails = fc.array(fc.constantFrom(...words), { maxLength: 9 });
  fc.assert(
    fc.property(tails, fc.constantFrom(...replies), (tail, reply) =>
      commandNames.every((name) => {
        const args = [...name.split('|'), ...tail];
        const command = commandFor(args);
        command.timeout?.(args);
        command.effect(args, reply);
        command.toResp3(reply, { args });
        const keys = [...command.keys(args), ...command.writtenKeys(args, reply)];
        return keys.every((key) => args.includes(key));
      }),
    ),
    { seed: SEED, numRuns: 300 },
  );
});

test("an old server's six fields of COMMAND INFO become Redis 7's ten in RESP3", () => {
  const head = '$3\r\nget\r\n:2\r\n';
  const keys = ':1\r\n:1\r\n:1\r\n';
  const args = ['command', 'info', 'get', 'nothing'];
  const reply = `*2\r\n*6\r\n${head}*1\r\n+readonly\r\n${keys}$-1\r\n`;
  expect(commandFor(args).toResp3(reply, { args })).toBe(
    `*2\r\n*10\r\n${head}~1\r\n+readonly\r\n${keys}${'~0\r\n'.repeat(4)}_\r\n`,
  );
});

test.each([
  ['bitfield k overflow fail incrby u2 800 9', '*1\r\n$-1\r\n'],
  ['hincrbyfloat k f inf', '-ERR increment would produce NaN or Infinity\r\n'],
])('%s can create its key although its reply is a refusal', (line, reply) => {
  const args = line.split(' ');
  expect(commandFor(args).effect(args, reply)).toBe('changed');
});

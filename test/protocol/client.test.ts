import { expect, it } from 'vitest';
import type { Client } from '../support/client.js';
import { BOTH, bytesLikeRedis, likeRedis } from '../support/parity.js';
import { eachUpstream, type Stage } from '../support/rig.js';
import { until } from '../support/wait.js';

const idOf = async (client: Client) => Number(await client.must('CLIENT', 'ID'));
const addressOf = ({ socket }: Client) => `${socket.localAddress}:${socket.localPort}`;

async function list(client: Client, ...filter: (string | number)[]) {
  const lines = String(await client.must('CLIENT', 'LIST', ...filter)).match(/.+/g) ?? [];
  return lines.map((line) => Object.fromEntries(line.split(' ').map((pair) => pair.split('='))));
}

/** The fields of CLIENT LIST that do not depend on the machine, for a client in each state. */
async function listStates(stage: Stage) {
  const states = [
    [
      ['CLIENT', 'SETNAME', 'plain'],
      ['SELECT', 3],
      ['GET', 'k'],
    ],
    [
      ['SUBSCRIBE', 'a', 'b'],
      ['PSUBSCRIBE', 'c*'],
    ],
    [['MULTI'], ['GET', 'k'], ['GET', 'j']],
    [['CLIENT', 'TRACKING', 'ON']],
    [
      ['CLIENT', 'TRACKING', 'ON', 'BCAST'],
      ['HELLO', 2],
    ],
    [['CLIENT', 'NO-EVICT', 'ON']],
  ];
  const ids = [];
  for (const commands of states) {
    const client = await stage.open();
    ids.push(await idOf(client));
    await client.pipeline(commands);
  }
  const blocked = await stage.open();
  ids.push(await idOf(blocked));
  void blocked.call('BLPOP', 'q', 0);
  await stage.blocked(1);
  const rows = await list(await stage.open(), 'ID', ...ids);
  await blocked.close();
  await stage.blocked(0);
  return rows.map((row) => ({
    fields: Object.keys(row).filter((field) => !field.startsWith('lib-')),
    values: 'name flags db sub psub ssub multi cmd user redir resp'.split(' ').map((it) => row[it]),
  }));
}

eachUpstream(['no-client', 'stock'], (rig) => {
  const { stage } = rig;

  likeRedis(
    rig,
    'keeps a name for each client',
    `a> CLIENT GETNAME ; CLIENT SETNAME ann ; CLIENT GETNAME
     b> CLIENT GETNAME
     a> CLIENT SETNAME 'two words' => error
     a> CLIENT SETNAME '\xe9' => error
     a> CLIENT SETNAME => error
     a> CLIENT GETNAME ; CLIENT SETNAME '' ; CLIENT GETNAME ; CLIENT ID`,
    BOTH,
  );

  likeRedis(
    rig,
    'answers a bad CLIENT command with an error, and stays open',
    `a> CLIENT => error
     a> CLIENT MAINT_NOTIFICATIONS ON => error
     a> CLIENT 'a\rb' => error
     a> CLIENT ID 1 => error
     a> CLIENT INFO 1 => error
     a> CLIENT LIST SOON => error
     a> CLIENT LIST TYPE nobody => error
     a> CLIENT LIST ID => error
     a> CLIENT LIST ID x => error
     a> CLIENT REPLY => error
     a> CLIENT REPLY MAYBE => error
     a> CLIENT NO-EVICT MAYBE => error
     a> CLIENT KILL => error
     a> CLIENT KILL 127.0.0.1:1 => error
     a> CLIENT KILL ID x => error
     a> CLIENT KILL ID 0 => error
     a> CLIENT KILL ID 1 SKIPME => error
     a> CLIENT KILL SKIPME maybe => error
     a> CLIENT KILL TYPE nobody => error
     a> CLIENT KILL SOON 1 => error
     a> CLIENT KILL ID 987654 ; CLIENT KILL ADDR 127.0.0.1:1 ; CLIENT LIST ID 987654`,
    BOTH,
  );

  likeRedis(
    rig,
    'kills by ID and by type, and the caller only when asked to',
    `victim> PING
     a> CLIENT KILL ID $victim => victim:closed
     listener> SUBSCRIBE news
     a> CLIENT KILL TYPE pubsub => listener:closed
     a> CLIENT KILL ID $a
     a> CLIENT KILL ID $a SKIPME no ; SET k 1 => a:closed
     b> GET k`,
  );

  bytesLikeRedis(
    rig,
    'runs commands without replies under CLIENT REPLY OFF and SKIP',
    `CLIENT REPLY OFF\nINCR n\nPING\nNOSUCH\nCLIENT REPLY SKIP\nGET n\nCLIENT REPLY ON\nINCR n
     CLIENT REPLY SKIP\nINCR n\nINCR n\nCLIENT REPLY SKIP\nCLIENT REPLY SKIP\nINCR n\nINCR n
     CLIENT REPLY OFF\nMULTI\nINCR n\nEXEC\nRESET\nGET n\nQUIT\n`,
    { shows: '+OK\r\n:2\r\n:4\r\n:6\r\n+RESET\r\n$1\r\n7\r\n' },
  );

  it('gives each connection a higher ID than any before it', async () => {
    const first = await stage.open();
    const firstId = await idOf(first);
    await first.close();
    expect(await idOf(await stage.open())).toBeGreaterThan(firstId);
  });

  it('lists clients with the fields and states that Redis gives', async () => {
    expect(await listStates(stage)).toEqual(await rig.onOracle('states', listStates));
  });

  it('describes the caller in CLIENT INFO, as verbatim text in RESP3', async () => {
    const client = await stage.open();
    const start = `id=${await idOf(client)} addr=${addressOf(client)} laddr=127.0.0.1:${stage.port} `;
    expect(await client.raw('CLIENT', 'INFO')).toMatch(RegExp(`^=\\d+\r\ntxt:${start}.*\n\r\n$`));
    expect(await client.raw('CLIENT', 'LIST')).toMatch(/^=\d+\r\ntxt:id=/);
  });

  it('filters the list by type', async () => {
    const [client, listener] = [await stage.open(), await stage.open(2)];
    await listener.must('SUBSCRIBE', 'news');
    const addresses = async (type: string) =>
      (await list(client, 'TYPE', type)).map((it) => it.addr);
    expect(await addresses('pubsub')).toEqual([addressOf(listener)]);
    expect(await addresses('normal')).toContain(addressOf(client));
    expect(await addresses('normal')).not.toContain(addressOf(listener));
    expect(await addresses('replica')).toEqual([]);
  });

  it('kills by address, and a killed blocked client takes nothing', async () => {
    const [client, first, second] = [await stage.open(), await stage.open(), await stage.open()];
    void second.call('BLPOP', 'q', 0);
    await stage.blocked(1);
    expect(await client.call('CLIENT', 'KILL', addressOf(first))).toBe('OK');
    const filter = ['ADDR', addressOf(second), 'LADDR', `127.0.0.1:${stage.port}`];
    expect(await client.call('CLIENT', 'KILL', ...filter, 'USER', 'default')).toBe(1);
    await client.must('RPUSH', 'q', 'job');
    await Promise.all([first.closed, second.closed]);
    expect(await client.call('LLEN', 'q')).toBe(1);
  });

  if (stage.kind === 'oracle') return;

  it('lists and kills its own clients, and never a connection of the upstream', async () => {
    const [client, other] = [await stage.open(), await stage.open()];
    await other.must('WATCH', 'k');
    expect((await list(client)).map((row) => row.addr)).toEqual([client, other].map(addressOf));
    expect(await client.call('CLIENT', 'KILL', 'TYPE', 'normal')).toBe(1);
    await until(() => other.isClosed);
    expect(await stage.direct.call('PING')).toBe('PONG');
    expect(await client.call('INCR', 'k')).toBe(1);
  });

  it('shows what CLIENT SETINFO was told, and refuses what Redis 7.2 does', async () => {
    const client = await stage.open();
    const setInfo = (...args: string[]) => client.raw('CLIENT', 'SETINFO', ...args);
    expect(await setInfo('LIB-NAME', 'shop')).toBe('+OK\r\n');
    expect(await setInfo('lib-ver', '1.2')).toBe('+OK\r\n');
    expect(await setInfo('lib-name', 'two words')).toMatch(/^-ERR lib-name cannot contain spaces/);
    expect(await setInfo('colour', 'red')).toBe("-ERR Unrecognized option 'colour'\r\n");
    expect(await setInfo('lib-name')).toMatch(/^-ERR wrong number of arguments/);
    expect(await list(client)).toMatchObject([{ 'lib-name': 'shop', 'lib-ver': '1.2' }]);
  });
});

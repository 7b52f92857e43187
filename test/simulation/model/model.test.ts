// Holds the model to a real server: both get the same commands, and must send the same bytes.
import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import '../../support/auto-cleanup.js';
import { type Client, connect } from '../../support/client.js';
import { words } from '../../support/dialogue.js';
import { Random } from '../../support/random.js';
import { onRelease } from '../../support/resources.js';
import { startServer } from '../../support/servers.js';
import { sleep, until } from '../../support/wait.js';
import { Workload } from '../workload.js';
import { GUEST } from './server-commands.js';
import { ModelServer } from './server.js';

const realClock = {
  get now() {
    return Date.now();
  },
  after: (ms: number, action: () => void) => setTimeout(action, ms).unref(),
};

async function startModel(version: string) {
  const model = new ModelServer(realClock, { version, runId: 'model', maxMemory: 0 });
  const listener = net.createServer({ noDelay: true }, (socket) => {
    const write = (bytes: string) => void socket.write(bytes, 'latin1');
    const client = model.accept({ write, close: () => socket.destroy() });
    socket.on('data', (chunk) => client.onData(chunk.toString('latin1')));
    socket.on('error', () => client.close());
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onRelease(() => void listener.close());
  return { model, port: (listener.address() as net.AddressInfo).port };
}

/** The model of Redis 5 is held to the server under test, and that of 7.0 to the oracle. */
async function startPair(version: string) {
  const isModern = version.startsWith('7');
  const guest = [
    '--user',
    GUEST.name,
    'on',
    `>${GUEST.password}`,
    `~${GUEST.prefix}*`,
    '&*',
    '+@all',
  ];
  const real = await startServer(isModern ? { kind: 'oracle', args: guest } : { kind: 'legacy' });
  const { model, port } = await startModel(version);
  const sides = [port, real.port].map((port) => ({ port, heard: [] as string[][] }));

  /** One connection to each. */
  async function open(...lines: string[]) {
    const clients: Client[] = [];
    for (const side of sides) {
      const client = await connect(side.port);
      for (const line of lines) await client.must(...words(line));
      const frames = (side.heard[side.heard.length] = []);
      client.onFrame = ({ raw, command = [] }) => frames.push(`${command.join(' ')} → ${raw}`);
      clients.push(client);
    }
    const send = (...args) => Promise.all(clients.map((client) => client.call(...args)));
    return { clients, send };
  }
  const expectAlike = () => expect(sides[0].heard).toEqual(sides[1].heard);
  return { isModern, model, open, expectAlike };
}

const KINDS = [
  ...['get', 'mget', 'absent', 'exists', 'lrange', 'set', 'expiring', 'mset', 'del', 'incr'],
  ...['queue', 'transaction', 'watch', 'script', 'publish', 'select', 'flush', 'ping'],
];
const TRACKERS = ['', 'NOLOOP', 'OPTIN', 'BCAST', 'BCAST PREFIX a: NOLOOP'];

/** Nothing may expire by itself while the two are compared. */
const withLongLife = (args: string[]) =>
  args[0] === 'PEXPIRE' || args.includes('PX') ? [...args.slice(0, -1), '600000'] : args;

describe.each(['5.0.14', '7.0.15'])('the model of Redis %s', (version) => {
  test.each([1, 2])("answers and reports the simulator's commands, from seed %i", async (seed) => {
    const { isModern, open, expectAlike } = await startPair(version);
    const random = new Random(seed);
    let token = 0;
    const commands = isModern ? [...KINDS, 'auth'] : KINDS;
    const stage = {
      plan: { commands, keys: 6, depth: 3, crowding: 0 },
      time: { now: 0 },
      newToken: () => ++token,
    };
    const workload = new Workload(stage, random, [], 0.5);
    const actors = [await open('CONFIG SET notify-keyspace-events KEA'), await open()];
    for (const mode of isModern ? TRACKERS : []) {
      actors.push(await open('HELLO 3', `CLIENT TRACKING ON ${mode}`.trim()));
    }
    const listener = await open('PSUBSCRIBE __key*', 'SUBSCRIBE news');
    const queues = actors.map(() => [] as string[][]);
    for (let step = 0; step < 2000; step++) {
      const at = random.below(actors.length);
      const optsIn = () => (TRACKERS[at - 2] === 'OPTIN' ? [['CLIENT', 'CACHING', 'yes']] : []);
      if (queues[at].length === 0) queues[at] = workload.pipeline(optsIn);
      await actors[at].send(...withLongLife(queues[at].shift()));
    }
    for (const { send } of [...actors, listener]) await send('PING');
    expectAlike();
  });

  test('blocks, serves and unblocks in the same order', async () => {
    const { open, expectAlike } = await startPair(version);
    const pusher = await open('CONFIG SET notify-keyspace-events KA');
    const [first, second, listener] = [await open(), await open(), await open('PSUBSCRIBE *')];
    const popped = [];
    for (const popper of [first, second]) {
      popped.push(popper.send('BLPOP', 'list', 1), popper.send('GET', 'k'));
      await sleep(50);
    }
    await pusher.send('RPUSH', 'list', 'a');
    await Promise.all(popped);
    await listener.send('PING');
    expectAlike();
  });

  test('expires a key when it is next looked at', async () => {
    const { isModern, open, expectAlike } = await startPair(version);
    const client = await open('CONFIG SET notify-keyspace-events KEA');
    const listener = await open('PSUBSCRIBE *');
    const tracker = await open(...(isModern ? ['HELLO 3', 'CLIENT TRACKING ON'] : []));
    await client.send('SET', 'k', 'v', 'PX', 500);
    await tracker.send('GET', 'k');
    await sleep(550);
    await client.send('PTTL', 'k');
    for (const { send } of [listener, tracker]) await send('PING');
    expectAlike();
  });
});

test('under a write pause the model of Redis 7.0 holds back the same commands', async () => {
  const { model, open, expectAlike } = await startPair('7.0.15');
  const [, admin] = (await open()).clients;
  const lines = ['GET k', 'SET k v', 'PUBLISH c m', 'MULTI ; GET k ; EXEC', 'MULTI ; DEL x ; EXEC'];
  admin.onFrame = undefined;
  const actors = [];
  while (actors.length < lines.length) actors.push(await open());
  await admin.must('CLIENT', 'PAUSE', 60_000, 'WRITE');
  model.isPaused = true;
  const sent = lines.map((line, at) =>
    Promise.all(line.split(' ; ').map((one) => actors[at].send(...words(one)))),
  );
  await Promise.all([sent[0], sent[3]]);
  await until(async () => /blocked_clients:3/.test(String(await admin.must('INFO', 'clients'))));
  expectAlike();
  await admin.must('CLIENT', 'UNPAUSE');
  model.isPaused = false;
  model.turn();
  await Promise.all(sent);
  expectAlike();
});

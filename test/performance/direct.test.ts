import { once } from 'node:events';
import net from 'node:net';
import { expect, test, vi } from 'vitest';
import { DirectWriter, readBuffer, readDirectly } from '../../src/io/direct.js';
import { Random } from '../support/random.js';
import { onRelease } from '../support/resources.js';
import { until } from '../support/wait.js';

async function socketPair() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const far = net.connect((server.address() as net.AddressInfo).port, '127.0.0.1');
  const [near] = (await once(server, 'connection')) as [net.Socket];
  const pair = { near, far, received: '' };
  far.on('data', (chunk) => (pair.received += chunk.toString('latin1')));
  onRelease(() => [near.destroy(), far.destroy(), server.close()]);
  return pair;
}

test('this version of Node lets an accepted socket read into the shared buffer', async () => {
  const { near, far } = await socketPair();
  const reads: [boolean, string][] = [];
  readDirectly(near, (input, length) => {
    reads.push([input === readBuffer, input.toString('latin1', 0, length)]);
  });
  far.end('hello');
  await once(near, 'end');
  expect(reads).toEqual([[true, 'hello']]);
});

test('a write that fits goes round the stream', async () => {
  const pair = await socketPair();
  const streamed = vi.spyOn(pair.near, 'write');
  new DirectWriter(pair.near).write('\xff\x00');
  await until(() => pair.received === '\xff\x00');
  expect(streamed).not.toHaveBeenCalled();
});

test('bytes keep their order when the kernel takes only some of them', async () => {
  const pair = await socketPair();
  const writer = new DirectWriter(pair.near);
  const noise = new Random(1).bytes(100_003).toString('latin1');
  let sent = '';
  for (let round = 0; round < 3; round++) {
    for (let behind = 0; behind < 3; behind += pair.near.writableLength > 0 ? 1 : 0) {
      const piece = sent.length + noise;
      writer.write(piece);
      sent += piece;
    }
    await until(() => pair.received.length === sent.length, { timeout: 20_000 });
  }
  expect(pair.received === sent).toBe(true);
});

test('nothing reaches the connection that inherits the descriptor of a closed one', async () => {
  const closed = await Promise.all([socketPair(), socketPair(), socketPair()]);
  const writers = closed.map(({ near }) => new DirectWriter(near));
  for (const { near } of closed) near.on('error', () => undefined).destroy();
  const heir = await socketPair();
  let echoed = '';
  heir.near.on('data', (chunk) => (echoed += chunk.toString()));
  for (const writer of writers) writer.write('stray');
  heir.near.write('.');
  heir.far.write('.');
  await until(() => heir.received.endsWith('.') && echoed.endsWith('.'));
  expect([heir.received, echoed]).toEqual(['.', '.']);
});

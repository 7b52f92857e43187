// What happens when an invariant fails: the client is closed before it can be misled.
import { once } from 'node:events';
import net from 'node:net';
import { beforeAll, expect, it } from 'vitest';
import { Breach } from '../../src/downstream/breach.js';
import { ReplyQueue } from '../../src/downstream/state/reply-queue.js';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { metric, spawnProxy } from '../support/proxy.js';
import { onRelease } from '../support/resources.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { served } from './rig.js';

beforeAll(builtCli);

/** A faulty box on the way, which puts a reply of its own ahead of the value `trigger`. */
async function startInjector(port: number): Promise<number> {
  const listener = net.createServer((client) => {
    const server = net.connect(port, '127.0.0.1');
    for (const socket of [client, server]) {
      socket.on('error', () => undefined);
      socket.on('close', () => [client, server].forEach((one) => one.destroy()));
    }
    client.pipe(server);
    server.on('data', (chunk) => {
      const text = chunk.toString('latin1');
      client.write(text.replace('$7\r\ntrigger', '$5\r\nwrong\r\n$&'), 'latin1');
    });
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onRelease(() => void listener.close());
  return (listener.address() as net.AddressInfo).port;
}

it('a link whose replies outnumber its requests closes the client, logs and counts', async () => {
  const server = await startServer({ kind: 'stock' });
  const upstream = `redis://127.0.0.1:${await startInjector(server.port)}`;
  const proxy = await spawnProxy(['--upstream', upstream]);
  const [client, bystander] = [await connect(proxy.port), await connect(proxy.port)];
  await client.must('SET', 'k', 'trigger');
  await expect(client.call('GET', 'k')).rejects.toThrow();
  await until(() => proxy.output().includes('Closed a link that was out of step'));
  expect(await metric(proxy, 'trackside_invariant_breaches_total')).toBeGreaterThan(0);
  await served(bystander);
});

it('a reply is written only for the oldest unanswered request', () => {
  const written = [];
  const owner = { connection: { write: (reply) => written.push(reply) }, route: {} };
  const queue = new ReplyQueue(owner, { commands: [{ ok: 0 }] });
  queue.write({ id: 0 }, 1, '+first\r\n', false);
  expect(() => queue.write({ id: 0 }, 3, '+third\r\n', false)).toThrow(Breach);
  expect(written).toEqual(['+first\r\n']);
});

it("nothing is queued from outside a client's own loop", () => {
  const queue = new ReplyQueue({ isAdvancing: false });
  expect(() => queue.answer({ id: 0 }, '+OK\r\n')).toThrow(Breach);
  expect(queue.length).toBe(0);
});

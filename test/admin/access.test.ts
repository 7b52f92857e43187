import { once } from 'node:events';
import { get } from 'node:http';
import net from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import '../support/auto-cleanup.js';
import { adminGet, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

const server = await startServer({ kind: 'modern' });

it('answers probes however many connections sit idle, and keeps a bounded number', async () => {
  const proxy = await startTestProxy(server);
  const idle = [];
  onTestFinished(() => idle.forEach((socket) => socket.destroy()));
  for (let n = 0; n < 300; n++) {
    const socket = net.connect(proxy.adminPort, '127.0.0.1').on('error', () => undefined);
    await once(socket.resume(), 'connect');
    if (n % 2) socket.write('GET /healthz HTTP/1.1\r\n');
    idle.push(socket);
  }
  for (const path of ['/healthz', '/readyz'])
    expect((await adminGet(proxy, path)).status).toBe(200);
  await until(() => idle.filter(({ destroyed }) => !destroyed).length <= 256);
});

it('under --private-status, shows names and settings to loopback alone', async () => {
  const proxy = await startTestProxy(server, { privateStatus: true, admin: '[::]:0' });
  const statusOf = async (path, options) => {
    const request = get({
      host: '127.0.0.1',
      port: proxy.adminPort,
      path,
      agent: false,
      ...options,
    });
    const [response] = await once(request, 'response');
    return response.resume().statusCode;
  };
  const statuses = (options) =>
    Promise.all(
      ['/', '/status', '/config', '/metrics', '/healthz', '/readyz'].map((path) =>
        statusOf(path, options),
      ),
    );
  const [open, closed] = [Array(6).fill(200), [403, 403, 403, 200, 200, 200]];
  expect(await statuses({})).toEqual(open);
  expect(await statuses({ headers: { host: 'localhost:8080' } })).toEqual(open);
  expect(await statuses({ headers: { host: 'localhost.example.com' } })).toEqual(closed);
  // Only Linux has loopback addresses other than 127.0.0.1 without setting them up.
  if (process.platform === 'linux') {
    expect(await statuses({ localAddress: '127.0.0.6' })).toEqual(closed);
  }
});

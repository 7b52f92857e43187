import { describe, expect, it } from 'vitest';
import { disconnected, errorOf, served, startRig } from '../faults/rig.js';
import { encode } from '../support/client.js';
import { metric } from '../support/proxy.js';

const MALFORMED = [
  '*x\r\n',
  '*1\r\n$-1\r\n',
  '*1\r\n$04\r\nPING\r\n',
  '*01\r\n$4\r\nPING\r\n',
  '*1\r\n$+4\r\nPING\r\n',
  '*1\r\n:4\r\n',
  '*1\r\n*1\r\n$4\r\nPING\r\n',
  '*1\r\n$99999999999999999999\r\n',
  'GET "unbalanced\r\n',
];

describe('a bad frame hurts its sender alone', () => {
  it('after the commands before it have been answered', async () => {
    const { proxy, relay, direct, open } = await startRig('legacy');
    const bystander = await open();
    await served(bystander);
    const [shared] = relay.connections((link) => link.sent.includes('DBSIZE'));
    for (const [index, frame] of MALFORMED.entries()) {
      const sender = await open();
      sender.write(encode(['INCR', 'before']) + frame + encode(['INCR', 'after']));
      expect(await bystander.call('INCR', 'n')).toBe(index + 1);
      expect((await sender.read()).value).toBe(index + 1);
      expect(await errorOf((await sender.read()).value)).toMatch(/^ERR Protocol error: /);
      await disconnected(sender);
    }
    expect(await direct.call('GET', 'after')).toBeNull();
    expect(await metric(proxy, 'trackside_protocol_errors_total')).toBe(MALFORMED.length);
    expect(relay.connections().includes(shared)).toBe(true);
  });

  it('when the frame is one that Redis skips, or is never finished', async () => {
    const { direct, open } = await startRig('legacy');
    const [sender, quitter, bystander] = [await open(), await open(), await open()];
    quitter.write('*3\r\n$3\r\nSET\r\n$4\r\nhalf\r\n$100\r\nabc');
    sender.write(`*0\r\n*-1\r\n\r\n   \r\n${encode(['INCRBY', 'mine', 7])}`);
    expect(await bystander.call('INCR', 'n')).toBe(1);
    expect((await sender.read()).value).toBe(7);
    await quitter.close();
    expect(await bystander.call('INCR', 'n')).toBe(2);
    expect(await direct.call('EXISTS', 'half')).toBe(0);
  });

  it('when the upstream allows less than the proxy does', async () => {
    const { open } = await startRig('modern', {}, ['--proto-max-bulk-len', '1mb']);
    const [sender, bystander] = [await open(), await open()];
    await served(bystander);
    const refused = sender.call('SET', 'k', 'x'.repeat(1_100_000)).catch(() => 'disconnected');
    let settled = false;
    void refused.then(() => (settled = true));
    for (let n = 1; !settled; n++) expect(await bystander.call('INCR', 'n')).toBe(n);
    expect(await refused).not.toBe('OK');
    expect(await bystander.call('EXISTS', 'k')).toBe(0);
  });
});

describe('an HTTP request to the Redis port', () => {
  it.each([
    ['POST', 'POST / HTTP/1.1\r\nContent-Length: 12\r\n\r\nSET owned 1\r\n'],
    ['PUT', 'PUT / HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\nSET owned 1\r\n'],
    ['GET', 'GET / HTTP/1.1\r\nhost: 127.0.0.1\r\nSET owned 1\r\n\r\n'],
  ])('runs nothing: %s', async (_method, request) => {
    const { direct, open } = await startRig('legacy');
    const [browser, bystander] = [await open(), await open()];
    browser.write(request);
    await disconnected(browser);
    expect(await bystander.call('INCR', 'n')).toBe(1);
    expect(await direct.call('EXISTS', 'owned')).toBe(0);
  });
});

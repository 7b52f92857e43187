import { describe, expect, it } from 'vitest';
import { disconnected, served, startRig } from '../faults/rig.js';
import { encode } from '../support/client.js';
import { metric } from '../support/proxy.js';
import { until } from '../support/wait.js';

const refusals = (proxy, limit) => metric(proxy, 'trackside_refusals_total', { limit });
const numbered = (n: number, length: number) => `${n}:`.padEnd(length, 'x');
const numbersOf = (texts) => texts.map((text) => parseInt(text));
const upTo = (count: number) => [...Array(count).keys()];

describe('a client that does not read', () => {
  it('is disconnected as a subscriber, with no message skipped before that', async () => {
    const { proxy, direct, open } = await startRig('legacy', { maxPushBacklog: '1MiB' });
    const [slow, quick] = [await open(), await open()];
    await Promise.all([slow.must('SUBSCRIBE', 'news'), quick.must('SUBSCRIBE', 'news')]);
    slow.pause();
    let published = 0;
    await until(async () => {
      for (let i = 0; i < 4; i++) await direct.must('PUBLISH', 'news', numbered(published++, 1e5));
      await until(() => quick.messages.length === published);
      return (await refusals(proxy, 'client_output')) === 1;
    });
    slow.resume();
    await disconnected(slow);
    expect(numbersOf(slow.messages.map((message) => message[2]))).toEqual(
      upTo(slow.messages.length),
    );
    expect(slow.messages.length).toBeLessThan(published);
    expect(quick.isClosed).toBe(false);
  });

  it('is disconnected as a tracker, with no invalidation skipped before that', async () => {
    const { proxy, open } = await startRig('legacy', { maxPushBacklog: '1MiB' });
    const [slow, writer] = [await open({ protocol: 3 }), await open()];
    await slow.must('CLIENT', 'TRACKING', 'ON', 'BCAST');
    slow.pause();
    let written = 0;
    await until(async () => {
      for (let i = 0; i < 8; i++) await writer.must('SET', numbered(written++, 50_000), 1);
      return (await refusals(proxy, 'client_output')) === 1;
    });
    slow.resume();
    await disconnected(slow);
    const heard = [...new Set(numbersOf(slow.takeInvalidations()))];
    expect(heard).toEqual(upTo(heard.length));
    expect(heard.length).toBeLessThan(written);
  });

  it('is disconnected when its unread replies pass the limit', async () => {
    const { proxy, direct, open } = await startRig('legacy', { maxClientOutput: '4MiB' });
    await direct.must('SET', 'large', 'x'.repeat(2 << 20));
    const [client, bystander] = [await open(), await open()];
    client.pause();
    client.write(encode(['GET', 'large']).repeat(20));
    await until(async () => (await refusals(proxy, 'client_output')) === 1);
    client.resume();
    await disconnected(client);
    await served(bystander);
  });

  it('still completes a long pipeline that it wrote first', async () => {
    const { open } = await startRig('legacy');
    const client = await open();
    const count = 30_000;
    // Both ways this is more than the kernel holds, so a proxy that stopped reading would hang.
    const requests = upTo(count).map((n) => encode(['GETSET', 'k', numbered(n, 1000)]));
    client.pause();
    await new Promise((written) => client.socket.write(requests.join(''), 'latin1', written));
    client.resume();
    await until(() => client.unclaimed.length === count, { timeout: 20_000 });
    const previous = client.unclaimed.slice(1).map((frame) => frame.value);
    expect(numbersOf(previous)).toEqual(upTo(count - 1));
  });
});

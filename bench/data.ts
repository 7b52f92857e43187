import { type Client, connect } from '../test/support/client.js';

export const KEY_COUNT = 10_000;
export const VALUE = 'x'.repeat(100);
const BATCH = 1000;

/** The names that `redis-benchmark -r` uses. */
export const keyName = (index: number): string => `key:${String(index).padStart(12, '0')}`;

export const keyNames = (count: number, first = 0): string[] =>
  Array.from({ length: count }, (_, index) => keyName(first + index));

/** Sends one command for each of `count` keys, a thousand at a time. Rejects on an error reply. */
export async function forEachKey(
  client: Client,
  command: (key: string) => string[],
  count = KEY_COUNT,
  first = 0,
): Promise<void> {
  for (let done = 0; done < count; done += BATCH) {
    const keys = keyNames(Math.min(BATCH, count - done), first + done);
    const failure = (await client.pipeline(keys.map(command))).find((it) => it instanceof Error);
    if (failure) throw failure;
  }
}

export const get = (key: string): string[] => ['GET', key];
export const set = (key: string): string[] => ['SET', key, VALUE];

export async function fill(port: number, count = KEY_COUNT): Promise<void> {
  const client = await connect(port);
  await forEachKey(client, set, count);
  await client.close();
}

export async function connectTracker(port: number, ...options: string[]): Promise<Client> {
  const client = await connect({ port, protocol: 3, record: false });
  await client.must('CLIENT', 'TRACKING', 'ON', ...options);
  return client;
}

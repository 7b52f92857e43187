// The manual's quirks that have an example, held to Redis 7.0 and to a real old server.
import '../support/auto-cleanup.js';
import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { infoNumber } from '../support/proxy.js';
import { startServer, type TestServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { QUIRKS } from './quirks.js';

async function lastReply({ port }: TestServer, example: string[]): Promise<string> {
  const [client, waiter] = await Promise.all([connect(port), connect(port)]);
  let reply = '';
  let blocked: Promise<string> | undefined;
  for (const words of example.map((line) => line.split(' '))) {
    if (words[0] === '&') {
      blocked = waiter.raw(...words.slice(1));
      await until(async () => (await infoNumber(client, 'blocked_clients')) === 1);
    } else reply = await client.raw(...words);
  }
  return blocked ?? reply;
}

test.each(QUIRKS.filter(({ example }) => example))('$description', async (quirk) => {
  const { example = [], upTo, old, modern } = quirk;
  expect(await lastReply(await startServer({ kind: 'oracle' }), example)).toMatch(modern);
  const stock = await startServer({ kind: 'stock' });
  // The examples use the commands of Redis 5.
  if (stock.major >= 5 && parseFloat(stock.version) <= upTo)
    expect(await lastReply(stock, example)).toMatch(old);
});

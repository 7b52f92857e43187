// A real cluster cannot be made to change its mind between two commands of one pipeline.
import { expect, test } from 'vitest';
import { CommandTable } from '../../src/commands/table.js';
import { NO_NODE } from '../../src/upstream/cluster/merge.js';
import { Receivers } from '../../src/upstream/cluster/receivers.js';
import { Router } from '../../src/upstream/cluster/router.js';
import { SlotMap } from '../../src/upstream/cluster/slot-map.js';
import { ask } from '../../src/upstream/links/ask.js';

const DOWN = '-CLUSTERDOWN The cluster is down\r\n';

function start() {
  const node = {};
  const context = { table: new CommandTable(), settings: { upstreamWait: 5000 } };
  const shards = {
    receivers: new Receivers(() => []),
    context,
    slots: new SlotMap(),
    nodeFor: () => node,
    followRedirection: () => undefined,
  };
  const unanswered = [];
  const router = new Router(shards, () => ({ send: (exchange) => unanswered.push(exchange) }));
  return {
    send: async (line) => (await ask(router, line.split(' '))).reply,
    answer: (reply) => unanswered.shift().onReply(reply, NO_NODE),
    sent: () => unanswered.map(({ request }) => request.args.join(' ')),
  };
}

test('a write that was overtaken on its key fails, and never runs late', async () => {
  const { send, answer, sent } = start();
  const replies = ['SET {t}a 1', 'SET {t}b 1', 'SET {t}a 2'].map(send);
  for (const reply of [DOWN, DOWN, '+OK\r\n']) answer(reply);
  expect(await replies[0]).toMatch(/never sent: .*a later one on the same key/);
  expect(sent()).toEqual(['SET {t}b 1']);
});

test('commands that were turned back go again in order, ahead of newer ones', () => {
  const { send, answer, sent } = start();
  for (const line of ['SET a 1', 'SET a 2']) void send(line);
  answer(DOWN);
  void send('SET a 3');
  expect(sent()).toEqual(['SET a 2']);
  answer(DOWN);
  for (const line of ['SET a 1', 'SET a 2', 'SET a 3']) {
    expect(sent()).toEqual([line]);
    answer('+OK\r\n');
  }
});

test('PUBLISH waits for the writes ahead of it, on whichever shard', () => {
  const { send, answer, sent } = start();
  for (const line of ['SET a 1', 'SET b 1', 'PUBLISH news a', 'SET c 1']) void send(line);
  for (const expected of [['SET a 1', 'SET b 1'], ['SET b 1'], ['PUBLISH news a'], ['SET c 1']]) {
    expect(sent()).toEqual(expected);
    answer('+OK\r\n');
  }
});

// Commands without keys that no single node can answer as a standalone server would.
import type { Args, Command } from '../../commands/command.js';
import { elements, isNil, stringOf } from '../../resp/decode.js';
import { array, bulk, type Bytes, error, isError, verbatim } from '../../resp/encode.js';
import { type Answer, ask } from '../links/ask.js';
import { OWN_CHANNELS } from '../links/blocking.js';
import { repeatOnReplicas } from '../links/replicas.js';
import type { ClusterAccess, ClusterCommand } from './shards.js';
import { type Combine, first, merge, NO_NODE, sum } from './merge.js';
import { NO_SLOT } from './slot.js';
import { waitOnEach } from './wait.js';

const NO_CLUSTER = error('ERR This instance has cluster support disabled');
/** A cursor is the node's own, times this, plus the node's place. It stays a plain number. */
const CURSOR_PLACES = 1024n;

function askAll(cluster: ClusterAccess, args: Args): Promise<Answer[]> {
  const primaries = cluster.shards.keyHolders;
  const nodes = primaries.length > 0 ? primaries : [cluster.shards.nodeFor(NO_SLOT)];
  return Promise.all(nodes.map((node) => ask(cluster.senderFor(node), args)));
}

const gather =
  (combine: Combine): ClusterCommand =>
  async (cluster, args) =>
    merge(await askAll(cluster, args), combine, true);

/** Subscribers stay where they joined, on any primary. One that is away has lost its own. */
const countAnswering =
  (combine: Combine): ClusterCommand =>
  async (cluster, args) => {
    const nodes = cluster.shards.primaries.filter(({ liveness }) => liveness.isAnswering);
    if (nodes.length === 0) nodes.push(cluster.shards.nodeFor(NO_SLOT));
    const answers = await Promise.all(nodes.map((node) => ask(cluster.senderFor(node), args)));
    return merge(answers, combine, true);
  };

const everywhere: ClusterCommand = async (cluster, args) =>
  merge(await askAll(cluster, args), first, false);

/** For what Redis does not replicate. */
const onReplicasToo: ClusterCommand = async (cluster, args) => {
  const { shards, scope } = cluster;
  const answer = await everywhere(cluster, args);
  if (!isError(answer.reply)) await repeatOnReplicas(shards.context, shards.replicas, scope, args);
  return answer;
};

const refuse =
  (reply: Bytes): ClusterCommand =>
  () =>
    Promise.resolve({ reply, source: NO_NODE });

const kill: ClusterCommand = async (cluster, args) => {
  const answers = await askAll(cluster, args);
  const busy = answers.filter(({ reply }) => !reply.startsWith('-NOTBUSY'));
  return busy.find(({ reply }) => !isError(reply)) ?? busy[0] ?? answers[0]!;
};

const joined: Combine = (replies) => array(replies.flatMap((reply) => elements(reply) ?? []));

const channelsOfClients: Combine = (replies) => {
  const names = new Set(replies.flatMap((reply) => elements(reply) ?? []));
  return array([...names].filter((name) => !stringOf(name)?.startsWith(OWN_CHANNELS)));
};

/** Each reply alternates between the same names and their counts. */
const summedCounts: Combine = (replies) => {
  const lists = replies.map((reply) => elements(reply) ?? []);
  const items = lists[0]!.map((item, at) =>
    at % 2 === 0 ? item : sum(lists.map((list) => list[at]!)),
  );
  return replies[0]!.slice(0, replies[0]!.indexOf('\n') + 1) + items.join('');
};

const anyKey: Combine = (replies) => {
  const keys = replies.filter((reply) => !isNil(reply));
  return keys[Math.floor(Math.random() * keys.length)] ?? replies[0]!;
};

const onAll: Combine = (replies) => {
  const lists = replies.map((reply) => elements(reply) ?? []);
  return array(lists[0]!.map((own, at) => (lists.every((l) => l[at] === own) ? own : ':0\r\n')));
};

const scan: ClusterCommand = async (cluster, args) => {
  const { shards } = cluster;
  const [name = '', given = '', ...options] = args;
  if (!/^\d{1,20}$/.test(given)) return ask(cluster.senderFor(shards.nodeFor(NO_SLOT)), args);
  const place = BigInt(given) % CURSOR_PLACES;
  const primaries = shards.keyHolders;
  const node = primaries[Number(place)] ?? shards.nodeFor(NO_SLOT);
  const own = String(BigInt(given) / CURSOR_PLACES);
  const answer = await ask(cluster.senderFor(node), [name, own, ...options]);
  const [cursor, keys] = elements(answer.reply) ?? [];
  if (cursor === undefined || keys === undefined) return answer;
  const reached = BigInt(stringOf(cursor) ?? 0);
  const nextNode = place + 1n < primaries.length ? place + 1n : 0n;
  const next = reached === 0n ? nextNode : reached * CURSOR_PLACES + place;
  return { ...answer, reply: array([bulk(String(next)), keys]) };
};

const info: ClusterCommand = async (cluster, args) => {
  const answer = await ask(cluster.senderFor(cluster.shards.nodeFor(NO_SLOT)), args);
  const text = stringOf(answer.reply)
    ?.replace(/^cluster_enabled:1/m, 'cluster_enabled:0')
    .replace(/^(redis|server)_mode:cluster/m, '$1_mode:standalone');
  return text === undefined ? answer : { ...answer, reply: verbatim(text, answer.source.protocol) };
};

const each = (names: string, plan: ClusterCommand) =>
  names.split(' ').map((name) => [name, plan] as const);

const PLANS = new Map<string, ClusterCommand>([
  ['dbsize', gather(sum)],
  ['keys', gather(joined)],
  ['randomkey', gather(anyKey)],
  ['script|exists', gather(onAll)],
  ['scan', scan],
  ['info', info],
  ...each('wait waitaof', waitOnEach),
  ...each('script|kill function|kill', kill),
  ...each('flushall flushdb', everywhere),
  ...each('function|load function|delete function|flush function|restore', everywhere),
  ...each('script|load script|flush module|load module|loadex module|unload', onReplicasToo),
  ...each('acl|setuser acl|deluser acl|load acl|save', onReplicasToo),
  ...each('config|set config|resetstat config|rewrite', onReplicasToo),
  ['pubsub|channels', countAnswering(channelsOfClients)],
  ['pubsub|numsub', countAnswering(summedCounts)],
  ['pubsub|numpat', countAnswering(sum)],
  ['pubsub|shardchannels', gather(channelsOfClients)],
  ['pubsub|shardnumsub', gather(summedCounts)],
  ...each('cluster clusterscan asking readonly readwrite', refuse(NO_CLUSTER)),
]);

export const planOf = ({ name }: Command): ClusterCommand | undefined =>
  PLANS.get(name.startsWith('cluster|') ? 'cluster' : name);

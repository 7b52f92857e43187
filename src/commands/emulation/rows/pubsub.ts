// A shard channel is an ordinary channel under a prefix, which keeps the two kinds apart.
import { elements, stringOf } from '../../../resp/decode.js';
import { array, bulk, type Bytes } from '../../../resp/encode.js';
import type { Args } from '../../command.js';
import { type Emulation, type Emulations, newCommand, SHARD_PREFIX } from '../emulation.js';

export const toOrdinaryChannel = (channel: Bytes = ''): Bytes => SHARD_PREFIX + channel;

const withoutPrefixes = (reply: Bytes): Bytes =>
  array(
    (elements(reply) ?? []).map((item) =>
      item.startsWith('$') ? bulk(stringOf(item)!.slice(SHARD_PREFIX.length)) : item,
    ),
  );

const asking = (subcommand: Bytes, channels: Args) => ({
  args: ['PUBSUB', subcommand, ...channels.map(toOrdinaryChannel)],
  finish: withoutPrefixes,
});

const sharded = (plan: Emulation['plan']): Emulation =>
  newCommand('7.0', { script: 'shard-channels', plan });

/** Subscriptions are not answered one for one. `ShardSubscriptions` follows them on their link. */
const subscription = newCommand('7.0', { plan: (args) => ({ args }) });

export const pubsub: Emulations = {
  'pubsub|shardchannels': sharded((args) =>
    args.length > 3 ? undefined : asking('CHANNELS', [args[2] ?? '*']),
  ),
  'pubsub|shardnumsub': sharded((args) => asking('NUMSUB', args.slice(2))),
  spublish: sharded(([, channel, message = '']) => ({
    args: ['PUBLISH', toOrdinaryChannel(channel), message],
  })),
  ssubscribe: subscription,
  sunsubscribe: subscription,
};

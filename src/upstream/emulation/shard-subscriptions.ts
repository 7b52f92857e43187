// SSUBSCRIBE on a server before Redis 7, on one RESP2 link. The server counts all subscriptions
// together and its UNSUBSCRIBE leaves them all, so the two kinds are told apart here.
import { SHARD_PREFIX } from '../../commands/emulation/emulation.js';
import { toOrdinaryChannel } from '../../commands/emulation/rows/pubsub.js';
import { elements, stringOf } from '../../resp/decode.js';
import { array, bulk, type Bytes, detach, integer, nil } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';

/** Leaving one of these, which nobody joins, gets the one confirmation that is due for no channel. */
const NO_CHANNEL = '__trackside__:none';
const NO_SHARD_CHANNEL = '__trackside__:no-shard';
const CONFIRMATION = /^\*3\r\n\$\d+\r\np?(un)?subscribe\r\n/;
const SHARD_MESSAGE = new RegExp(`^\\*3\r\n\\$7\r\nmessage\r\n\\$\\d+\r\n${SHARD_PREFIX}`);

const leave = (channels: Iterable<Bytes>, ifNone: Bytes): Request => {
  const names = [...channels];
  return Request.of(['UNSUBSCRIBE', ...(names.length > 0 ? names : [ifNone])]);
};

export class ShardSubscriptions {
  /** Both hold names as the server knows them. */
  private readonly ordinary = new Set<Bytes>();
  private readonly sharded = new Set<Bytes>();
  /** A Trackside in front of this one may join prefixed channels with plain SUBSCRIBE. */
  private isInUse = false;

  adapt(request: Request, name: string): Request {
    const isForAll = request.count === 1;
    if (name === 'unsubscribe' && isForAll && this.isInUse) return leave(this.ordinary, NO_CHANNEL);
    if (name !== 'ssubscribe' && name !== 'sunsubscribe') return request;
    this.isInUse = true;
    if (isForAll && name === 'sunsubscribe') return leave(this.sharded, NO_SHARD_CHANNEL);
    return Request.of([name.slice(1), ...request.args.slice(1).map(toOrdinaryChannel)]);
  }

  restore(message: Bytes): Bytes {
    if (CONFIRMATION.test(message)) return this.confirm(message);
    if (!this.isInUse || !SHARD_MESSAGE.test(message)) return message;
    const [, channel = '', payload = ''] = elements(message) ?? [];
    return array([bulk('smessage'), bulk(stringOf(channel)!.slice(SHARD_PREFIX.length)), payload]);
  }

  private confirm(message: Bytes): Bytes {
    const [verb = '', channel, total] = (elements(message) ?? []).map(stringOf);
    const isPattern = verb.startsWith('p');
    const hasPrefix = channel?.startsWith(SHARD_PREFIX) || channel === NO_SHARD_CHANNEL;
    const isSharded = this.isInUse && !isPattern && hasPrefix;
    const channels = isSharded ? this.sharded : this.ordinary;
    if (channel !== undefined && verb === 'subscribe') channels.add(detach(channel));
    if (channel !== undefined && verb === 'unsubscribe') channels.delete(channel);
    if (!this.isInUse) return message;
    const isNone = channel === undefined || channel === NO_CHANNEL || channel === NO_SHARD_CHANNEL;
    return array([
      bulk(isSharded ? `s${verb}` : verb),
      isNone ? nil(2) : bulk(channel.slice(isSharded ? SHARD_PREFIX.length : 0)),
      integer(isSharded ? this.sharded.size : Number(total) - this.sharded.size),
    ]);
  }
}

import { type Bytes, error, fromText, lineOf, toText } from '../resp/encode.js';
import type { Exchange, Source } from './exchange.js';

/** A reply that the proxy gives in the upstream's place. */
export interface Failure {
  readonly reply: Bytes;
  readonly source: Source;
}

export const failure = (kind: NonNullable<Source['failure']>, reply: Bytes): Failure => ({
  reply,
  source: { node: undefined, protocol: 2, runId: undefined, failure: kind },
});

export const neverSent = (why: string, kind: 'unsent' | 'denied' = 'unsent'): Failure =>
  failure(kind, error(`ERR Trackside: the command was never sent: ${fromText(why)}`));

/** The same as `neverSent`, where the upstream may soon be back. */
export const absent = (why: string): Failure => asOutage(neverSent(why));

export const asOutage = ({ reply, source }: Failure): Failure => ({
  reply,
  source: { ...source, isOutage: true },
});

/** The link broke after the command had been written to it. */
export function replyLost(why: string): Failure {
  const { reply, source } = outcomeUnknown(why);
  return { reply, source: { ...source, isLost: true } };
}

export const outcomeUnknown = (why: string): Failure =>
  failure(
    'unknown',
    error(`ERR Trackside: the outcome of the command is unknown: ${fromText(why)}`),
  );

/** The server is at `maxclients`. */
export const isFull = ({ reply, source }: Failure): boolean =>
  source.failure !== undefined && reply.includes('max number of clients');

/** What an error reply says, without the proxy's word on whether the command ran. */
export const causeOf = (reply: Bytes): string =>
  toText(lineOf(reply)).replace(/^ERR Trackside: .*?: /, '');

export function fail(exchange: Exchange, { reply, source }: Failure): void {
  exchange.onReply(reply, source);
}

export { reasonOf } from '../io/reason.js';

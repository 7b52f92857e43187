// One reply from those of several nodes.
import { stringOf } from '../../resp/decode.js';
import { type Bytes, integer, isError } from '../../resp/encode.js';
import type { Answer } from '../links/ask.js';
import { causeOf, outcomeUnknown } from '../failure.js';
import type { Source } from '../exchange.js';

export type Combine = (replies: Bytes[]) => Bytes;

/** For a reply that the proxy gives as any server would. */
export const NO_NODE: Source = {
  node: undefined,
  protocol: 2,
  runId: undefined,
  failure: undefined,
};

export const first: Combine = (replies) => replies[0]!;
export const sum: Combine = (replies) =>
  integer(replies.reduce((total, reply) => total + Number(stringOf(reply)), 0));

/** An error would say that nothing has changed, so one from only some parts says otherwise. */
export function merge(answers: readonly Answer[], combine: Combine, isRead: boolean): Answer {
  const errors = answers.filter(({ reply }) => isError(reply));
  const error = errors.find(({ source }) => source.failure === 'unknown') ?? errors[0];
  if (!error) {
    const protocol = answers.every(({ source }) => source.protocol === 3) ? 3 : 2;
    return { reply: combine(answers.map(({ reply }) => reply)), source: { ...NO_NODE, protocol } };
  }
  if (isRead || errors.length === answers.length || error.source.failure === 'unknown') {
    return { reply: error.reply, source: { ...error.source, node: undefined } };
  }
  return outcomeUnknown(`only a part of it ran: ${causeOf(error.reply)}`);
}

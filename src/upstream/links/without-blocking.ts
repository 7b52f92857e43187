import { elements, isNil } from '../../resp/decode.js';
import { type Bytes, isError, nilArray } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import type { Exchange, Sender, Source } from '../exchange.js';

const MULTI = Request.of(['MULTI']);
const EXEC = Request.of(['EXEC']);

/**
 * Tries a blocking command once on a link that others use. Inside MULTI it does not block, and
 * when there was nothing to take it is answered as if it had timed out.
 */
export function runWithoutBlocking(shared: Sender, exchange: Exchange): void {
  let refusal: Bytes | undefined;
  const onQueued = (reply: Bytes): void => {
    if (isError(reply)) refusal ??= reply;
  };
  const onEnd = (reply: Bytes, source: Source): void => {
    const result = refusal ?? elements(reply)?.[0] ?? reply;
    exchange.onReply(isNil(result) ? nilArray(source.protocol) : result, source);
  };
  const attempt = (): void =>
    shared.sendTransaction([
      { request: MULTI, onReply: onQueued },
      { request: exchange.request, onReply: onQueued },
      { request: EXEC, onReply: onEnd },
    ]);
  // Where MULTI is refused the command would block the link, so an empty transaction goes first.
  shared.sendTransaction([
    { request: MULTI, onReply: onQueued },
    {
      request: EXEC,
      onReply: (_, source) => (refusal ? exchange.onReply(refusal, source) : attempt()),
    },
  ]);
}

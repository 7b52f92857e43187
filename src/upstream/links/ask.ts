import type { Bytes } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import type { Sender, Source } from '../exchange.js';

export interface Answer {
  readonly reply: Bytes;
  readonly source: Source;
}

/** One command on a client's link, for work that is off the data path. */
export function ask(sender: Sender, args: readonly Bytes[]): Promise<Answer> {
  return new Promise((resolve) => {
    sender.send({
      request: Request.of(args),
      onReply: (reply, source) => resolve({ reply, source }),
    });
  });
}

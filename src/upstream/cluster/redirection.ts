import { type Bytes, isError, lineOf } from '../../resp/encode.js';
import { SLOTS } from './slot.js';

/** A node's word that it did not run a command, which may yet run elsewhere or later. */
export interface Redirection {
  readonly kind: 'moved' | 'ask' | 'wait';
  /** These three mean nothing for `wait`. An empty host is that of the node that answered. */
  readonly slot: number;
  readonly host: string;
  readonly port: number;
  readonly text: Bytes;
}

const ELSEWHERE = /^-(MOVED|ASK) (\d+) (\S*):(\d+)\r\n$/;
const LATER = /^-(TRYAGAIN Multiple keys request|CLUSTERDOWN (The cluster is|Hash slot not))/;

export function redirectionOf(reply: Bytes): Redirection | undefined {
  if (!isError(reply)) return undefined;
  const text = lineOf(reply);
  if (LATER.test(reply)) return { kind: 'wait', slot: 0, host: '', port: 0, text };
  const [, word, slot, host = '', port] = ELSEWHERE.exec(reply) ?? [];
  if (!word || Number(slot) >= SLOTS) return undefined;
  const kind = word === 'ASK' ? 'ask' : 'moved';
  return { kind, slot: Number(slot), host, port: Number(port), text };
}

import type { Bytes } from '../resp/encode.js';

/** A request's arguments, the command name first. */
export type Args = readonly Bytes[];

/** What a command does to keys. */
export type Access =
  /** Nothing that tracking or the cache cares about: PING, PUBLISH, SCRIPT LOAD. */
  | 'none'
  /** Has no effect, so it may be repeated. Its keys, if it has any, are tracked. */
  | 'read'
  | 'write'
  /** Its declared keys are tracked, and may be written. */
  | 'script'
  /** May change every key: FLUSHDB, FLUSHALL, SWAPDB. */
  | 'flush';

/** Which kind of upstream link a command is sent on. */
export type Carrier =
  /** It is answered at once and leaves no state, so it can share a link with other clients. */
  | 'shared'
  /** It needs a link of its own, because it may be slow or must pass a slow one: SCRIPT KILL. */
  | 'leased'
  /** It may leave state behind, so its link is closed afterwards: READONLY, unknown commands. */
  | 'disposable'
  /** Answered or steered by `downstream/`: HELLO, CLIENT, MULTI, SUBSCRIBE. */
  | 'proxy';

/** What a reply proves about a write. */
export type Effect = 'changed' | 'unchanged' | 'unknown';

/** Where a blocking command keeps its timeout. */
export interface Timeout {
  readonly index: number;
  readonly unit: 'seconds' | 'milliseconds';
}

export interface Command {
  /** Lower case, with the subcommand as Redis writes it: `get`, `config|get`. */
  readonly name: string;
  /** Position in `commandNames`. Commands outside the shipped table share that of `other`. */
  readonly id: number;
  /** As in Redis: counts the name, and a negative number is a minimum. */
  readonly arity: number;
  readonly access: Access;
  readonly carrier: Carrier;
  /** The reply depends only on the arguments and the values of `keys`. */
  readonly cacheable: boolean;
  /** Keyspace notifications miss some of its changes on some server, or are not known not to. */
  readonly unnotified: boolean;
  /** Neither the table nor the upstream says where its keys are, so every argument counts. */
  readonly guessed: boolean;
  /** Present on containers such as CONFIG, by lower-case subcommand. */
  readonly subcommands: ReadonlyMap<string, Command> | undefined;
  /** Every key it names. Never throws, whatever the arguments. */
  keys(args: Args): Bytes[];
  /** The keys it may have changed. A reply, in either protocol, can narrow them: BLPOP names one. */
  writtenKeys(args: Args, reply?: Bytes): Bytes[];
  /** Whether `writtenKeys(args, reply)` all changed, from a reply in either protocol. */
  effect(args: Args, reply: Bytes): Effect;
  /** Present on commands that can block. It gives nothing for a request that will not block. */
  readonly timeout: ((args: Args) => Timeout | undefined) | undefined;
  /** The server says that it can block, but nothing says where its timeout is. */
  readonly mayBlock: boolean;
  /** Present on reads whose reply changes when one of these fields of their hash expires. */
  readonly hashFields: ((args: Args) => Args) | 'all' | undefined;
  /** Turns a RESP2 reply into what a modern server sends in RESP3. Errors pass through. */
  toResp3(reply: Bytes, request: { readonly args: Args }): Bytes;
}

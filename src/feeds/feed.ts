// What every feed offers. Its one rule: a value may be held only if the feed was following its key
// before the value was read, and only until the feed reports a change or lets the key go.
import { randomBytes } from 'node:crypto';
import type { Bytes } from '../resp/encode.js';
import type { FeedKind } from '../telemetry/view.js';
import { OWN_CHANNELS } from '../upstream/links/blocking.js';
import type { Contact } from '../upstream/health/server.js';
import type { UpstreamNode } from '../upstream/exchange.js';
import type { Budget } from './budget/budget.js';

export type RealFeed = Exclude<FeedKind, 'none'>;

/** Who is told of a change. The tracking feed hears for readers and for BCAST prefixes apart. */
export type Audience = 'readers' | 'prefixes' | 'all';

/** Whatever holds values on a feed's word: the cache and the tracking clients. */
export interface FeedListener {
  /** `authorId` is the client whose NOLOOP markers enclose the change, or 0. */
  onChange(key: Bytes, audience: Audience, authorId: number): void;
  /** The feed no longer follows the key, so nobody may keep its value. */
  onRelease(key: Bytes, audience: Audience): void;
  /** The changes of one socket read have all been reported. */
  onBatchEnd(): void;
  /** Every key may have changed. It is certain only where FLUSHALL or FLUSHDB is known to have run. */
  onFlush(isCertain: boolean): void;
  /** Changes may have been missed. */
  onGap(): void;
  /** The feed is late but has lost nothing yet. Tracking clients cannot wait for it. */
  onDelay(): void;
  /** The feed was late, and is now lost. Tracking clients have been warned already. */
  onLossAfterDelay(): void;
  /** BCAST clients may have missed changes to keys that they did not read here. */
  onBroadcastGap(): void;
  /** When a held key was last served, or 0 if it never was. Nothing if the key is not held. */
  lastUseOf(key: Bytes, byPrefixToo: boolean): number | undefined;
  /** The feed has spent this many upstream commands on keeping what is held. */
  noteCost(commands: number): void;
  /** The BCAST prefixes, without overlaps. */
  prefixes(): Bytes[];
  /** Roughly how many keys are being served from the cache, or are tracked. */
  readonly heldKeys: number;
  /** Whether a value that was read at this time could still be held. */
  mayHold(readAt: number): boolean;
}

/** A key that is about to be read and then held. */
export interface Interest {
  readonly key: Bytes;
  readonly database: number;
  /** A tracking client, a BCAST client, or the cache for a hot key or an ordinary one. */
  readonly holder: 'tracker' | 'prefix' | 'hot' | 'cache';
  /** The key has just been seen to exist. */
  readonly isPresent: boolean;
}

/**
 * - `followed`: later changes will be reported. A number says the same, and is the key's PTTL.
 * - `if-present`: there is no room for an absent key. Ask again if the key exists.
 * - `over-budget`, `unavailable`: changes will not be reported.
 */
export type FollowResult = 'followed' | number | 'if-present' | 'over-budget' | 'unavailable';

/** PTTL's answer for a key that does not exist. */
export const NO_SUCH_KEY = -2;

/** The connection on which a feed's events arrive, ahead of the reply to any later command. */
export interface EventLink {
  /** The shortest of the latest round trips, which shows the distance and not the load. */
  readonly quickestMs: number;
  send(args: readonly Bytes[], onReply: (reply: Bytes) => void, replies?: number): void;
}

/** The changes on one node, whoever made them. */
export interface Feed {
  readonly kind: RealFeed;
  /** Resolves, with the reason, when the feed has broken for good. */
  readonly broken: Promise<string>;
  /** The feed hears the NOLOOP markers that tell whose write a change was. */
  readonly hearsMarkers: boolean;
  /** The server can evict, and the feed learns of that only at a later heartbeat. */
  readonly missesEvictions: boolean;
  /** The notification flags are known to have the class `a`. */
  readonly hearsArrays?: boolean;
  /** The events come from another Trackside, whose own feed may be of any kind. */
  readonly isRelayed?: boolean;
  /** How long the latest `catchUp` vouches for, where that is less than a server's would. */
  readonly vouchedMs?: number | undefined;
  /** Missing while events arrive on more than one connection. */
  readonly onlyLink: EventLink | undefined;
  /** The per-key feed would serve this node better, if it can be had. */
  readonly isOutgrown: boolean;
  /** How many keys the feed keeps a record of, and the bytes that takes in the proxy. */
  readonly followed: { readonly size: number; readonly ownBytes: number };
  /** Rejects with `FeedRefused` if the server will not provide this feed. */
  open(): Promise<void>;
  /** Calls back, perhaps at once, when the key may be read. It never does if the feed breaks. */
  follow(interest: Interest, done: (result: FollowResult) => void): void;
  /** Has the feed report a gap if the key's slot leaves this node. Call it beside `follow`. */
  watchSlotOf(key: Bytes): void;
  /** Present where a change ends the following of its key: where another link can redirect to. */
  redirectFor?(holder: 'tracker' | 'prefix'): number | undefined;
  /** Takes what a PTTL or a DEL has shown of a key. */
  notePresence(interest: Interest, isPresent: boolean): void;
  /**
   * Calls back once every change made before now has been reported. Never, if the feed breaks.
   * A middle tier vouches only for the replies that it has given, unless `isConfirming`.
   */
  catchUp(done: () => void, isConfirming?: boolean): void;
  /** The feed's part of a heartbeat. Rejects if the server no longer reports what it should. */
  verify(): Promise<void>;
  /** Resolves once the feed reports every key under the current BCAST prefixes. */
  followPrefixes(): Promise<void>;
  /** `kill` also closes the server's end, for a path that no longer carries anything. */
  close(kill: boolean): void;
}

export interface FeedSetup {
  readonly node: UpstreamNode;
  readonly contact: Contact;
  readonly budget: Budget;
  readonly listener: FeedListener;
  readonly markerChannel: Bytes;
  /** Given by `trackside check`, which is shown a change of flags instead of having it made. */
  readonly dryRun?: (from: string, to: string) => Promise<void>;
}

/** The server will not provide this feed until someone changes something. */
export class FeedRefused extends Error {}

export const newMarkerChannel = (): Bytes => OWN_CHANNELS + randomBytes(6).toString('hex');

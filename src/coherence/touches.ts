// A hit does not move the key's LRU or LFU clock on the upstream, so the hottest keys would look
// idle there and be evicted first. This sends a TOUCH for them, many keys in one.
import type { Cache } from '../cache/cache.js';
import type { Bytes } from '../resp/encode.js';
import { Request } from '../resp/request.js';
import type { Counters } from '../telemetry/counters.js';
import { OWN, type Scope, scopeOf } from '../upstream/access/scope.js';
import type { Topology } from '../upstream/routing.js';
import type { Feeds } from './feeds.js';

/** A key is touched after this many hits: once under LRU, and under LFU once for each, up to a limit. */
const DUE_HITS = 4;
const MOST_TOUCHES = 16;
/** A key with fewer hits is touched on its first hit after this long. */
const LONGEST_UNTOUCHED_MS = 5000;
const BATCH = 256;
const MOST_UNANSWERED = 1000;

export class Touches {
  /** The user may not run TOUCH, or the server has none. The proxy's own user is tried next. */
  private refused = new Set<string>();
  private unanswered = 0;

  constructor(
    private readonly feeds: Feeds,
    private readonly topology: Topology,
    private readonly counters: Counters,
  ) {}

  forgetRefusals(): void {
    this.refused = new Set();
  }

  /** Touches the keys that were hit lately, where that is due. */
  send(cache: Cache, now: number): void {
    if (!this.feeds.all.some(({ budget }) => budget.evictsByUse)) return;
    const countsUses = this.feeds.all.some(({ budget }) => budget.countsUses);
    const byScope = new Map<string, { scope: Scope; keys: Bytes[] }>();
    cache.store.takeHits(now, (at, hits, untouchedMs) => {
      if (hits < DUE_HITS && untouchedMs < LONGEST_UNTOUCHED_MS) return false;
      const entry = cache.store.entryAt(at);
      const reader = cache.scopeOf(entry) as Scope | undefined;
      if (reader?.noTouch) return true;
      const scope = this.scopeFor(reader);
      if (!scope) return false;
      let group = byScope.get(scope.linkKey);
      if (!group) byScope.set(scope.linkKey, (group = { scope, keys: [] }));
      const touches = countsUses ? Math.min(hits, MOST_TOUCHES) : 1;
      for (let left = touches; left > 0; left--) group.keys.push(...entry.keys);
      return true;
    });
    for (const { scope, keys } of byScope.values()) this.touch(scope, keys);
  }

  private scopeFor(scope: Scope | undefined): Scope | undefined {
    if (!scope) return undefined;
    const { identity } = scope;
    // An entry outlives the token that it was read under.
    const isToken = identity.kind === 'client' && identity.origin === 'token';
    if (!isToken && !this.refused.has(identity.user)) return scope;
    return this.refused.has(OWN.user) ? undefined : scopeOf(OWN, scope.database, 2);
  }

  private touch(scope: Scope, keys: readonly Bytes[]): void {
    const sender = this.topology.sharedSender(scope);
    const onReply = (reply: Bytes): void => {
      this.unanswered--;
      if (/^-(NOPERM|ERR unknown)/.test(reply)) this.refused.add(scope.identity.user);
    };
    for (let at = 0; at < keys.length && this.unanswered < MOST_UNANSWERED; at += BATCH) {
      this.unanswered++;
      this.counters.upstreamCommandsAdded++;
      sender.send({ request: Request.of(['TOUCH', ...keys.slice(at, at + BATCH)]), onReply });
    }
  }
}

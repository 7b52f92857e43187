// Compares cached replies with the upstream's own: a share of the hits under --audit-rate, and every
// would-be hit under --shadow. A difference alone proves nothing, since the invalidation for a
// racing write may be on its way. The one rule: a hit was stale only if the cache would still serve
// the same entry when the second that Bounded staleness allows has passed.
import type { Entry } from '../cache/entry.js';
import type { Command } from '../commands/command.js';
import type { Settings } from '../config/settings.js';
import { clock } from '../io/clock.js';
import { elements } from '../resp/decode.js';
import { type Bytes, isError, toText } from '../resp/encode.js';
import { Request } from '../resp/request.js';
import type { Counters } from '../telemetry/counters.js';
import type { Log } from '../telemetry/log.js';
import type { Scope } from '../upstream/access/scope.js';
import type { Sender, Source } from '../upstream/exchange.js';
import type { Topology } from '../upstream/routing.js';

const STALENESS_BOUND_MS = 1000;
/** Samples are sent together, since a write to the upstream for each would cost more than its hit. */
const GATHER_MS = 20;
/** Limits on the entries that are being read again, and on those that wait out the bound. */
const MOST_SAMPLED_BYTES = 4 * 1024 * 1024;
const MOST_SUSPECT_BYTES = 16 * 1024 * 1024;
const RECORD_BYTES = 200;
/** Keeps the countdown a small integer, which V8 decrements without allocating. */
const LONGEST_GAP = 2 ** 30 - 1;

/** A server may reorder these replies with no write, as it rehashes. The value is an item's length. */
const UNORDERED = new Map<string, number>([
  ...'smembers sdiff sinter sunion hkeys hvals'.split(' ').map((name) => [name, 1] as const),
  ['hgetall', 2],
]);

interface AuditContext {
  readonly settings: Settings;
  readonly counters: Counters;
  readonly log: Log;
  readonly topology: Topology;
}

interface AuditedCache {
  /** The entry that a hit would be given now. */
  lookUp(id: Bytes): Entry | undefined;
  /** Drops what is cached for the key, and tells its trackers. */
  invalidate(key: Bytes): void;
}

interface Sample {
  readonly entry: Entry;
  readonly cached: Bytes;
  readonly scope: Scope;
  readonly command: Command;
}

const sizeOf = ({ id }: Entry, cached = ''): number => RECORD_BYTES + id.length + cached.length;

export class Audit {
  /** Each hit takes one off, and the hit that reaches zero is passed to `sample`. */
  hitsUntilSample = LONGEST_GAP;
  private gathered: Sample[] = [];
  private sampledBytes = 0;
  /** The serials of entries that differed from the upstream, and are waiting out the bound. */
  private readonly suspects = new Set<number>();
  private suspectBytes = 0;

  constructor(
    private readonly context: AuditContext,
    private readonly cache: AuditedCache,
  ) {
    this.drawGap();
  }

  /** The gaps are random, or a client that cycles through its keys would have some never sampled. */
  drawGap(): void {
    const rate = this.context.settings.auditRate;
    const gap = rate > 0 ? 1 + Math.log(1 - Math.random()) / Math.log1p(-rate) : LONGEST_GAP;
    this.hitsUntilSample = Math.min(Math.floor(gap), LONGEST_GAP) | 0;
  }

  /** Has the entry read again soon, as the same user in the same database. */
  sample(entry: Entry, cached: Bytes, scope: Scope, command: Command): void {
    this.drawGap();
    if (this.context.settings.auditRate === 0 || this.sampledBytes > MOST_SAMPLED_BYTES) return;
    this.sampledBytes += sizeOf(entry, cached);
    if (this.gathered.push({ entry, cached, scope, command }) > 1) return;
    setTimeout(() => this.readAgain(), GATHER_MS).unref();
  }

  /** Takes the upstream's reply, in the entry's protocol. */
  compare(entry: Entry, cached: Bytes, command: Command, reply: Bytes): void {
    // Other errors, such as LOADING or NOPERM, say nothing about the value.
    if (isError(reply) && !reply.startsWith('-WRONGTYPE')) return;
    const { audits } = this.context.counters;
    const isSame = reply === cached || isReordering(command, reply, cached);
    if (isSame) audits.matched++;
    else if (this.isServed(entry)) this.uncache(entry, command);
    else audits.explained++;
  }

  private isServed({ id, serial }: Entry): boolean {
    return this.cache.lookUp(id)?.serial === serial;
  }

  private readAgain(): void {
    const { topology, counters } = this.context;
    const senders = new Map<Scope, Sender>();
    const samples = this.gathered;
    this.gathered = [];
    for (const { entry, cached, scope, command } of samples) {
      const frame = entry.id.slice(scope.tag.length);
      const request = new Request(frame, command.name, parseInt(frame.slice(1)), undefined);
      const onReply = (reply: Bytes, source: Source): void => {
        this.sampledBytes -= sizeOf(entry, cached);
        const needsResp3 = scope.protocol > source.protocol;
        this.compare(entry, cached, command, needsResp3 ? command.toResp3(reply, request) : reply);
      };
      if (!senders.has(scope)) senders.set(scope, topology.sharedSender(scope));
      counters.upstreamCommandsAdded++;
      senders.get(scope)!.send({ request, onReply });
    }
  }

  private uncache(entry: Entry, command: Command): void {
    if (this.suspects.has(entry.serial) || this.suspectBytes > MOST_SUSPECT_BYTES) return;
    this.suspects.add(entry.serial);
    this.suspectBytes += sizeOf(entry);
    setTimeout(() => this.judge(entry, command), STALENESS_BOUND_MS).unref();
  }

  private judge(entry: Entry, command: Command): void {
    const { counters, log, settings } = this.context;
    this.suspects.delete(entry.serial);
    this.suspectBytes -= sizeOf(entry);
    clock.tick();
    if (!this.isServed(entry)) return void counters.audits.explained++;
    counters.audits.stale++;
    for (const key of entry.keys) this.cache.invalidate(key);
    const key = settings.topKeys ? toText(entry.keys[0] ?? '') : 'shown with --top-keys';
    log.error({ command: command.name, key }, 'Dropped a stale reply: a write went unreported');
  }
}

function isReordering({ name }: Command, one: Bytes, other: Bytes): boolean {
  const itemLength = UNORDERED.get(name);
  if (itemLength === undefined || one.length !== other.length) return false;
  const sorted = (reply: Bytes): Bytes => {
    const parts = elements(reply) ?? [reply];
    const items = Array.from({ length: parts.length / itemLength }, (_, index) =>
      parts.slice(index * itemLength, (index + 1) * itemLength).join(''),
    );
    return items.sort().join('');
  };
  return sorted(one) === sorted(other);
}

// Under --shadow the cache is filled and invalidated as usual, so its size and its costs are real,
// but a read that it could answer is forwarded all the same. Such a read fills nothing, and the
// upstream's reply to it is compared with the cached one.
import type { Cache } from '../../cache/cache.js';
import type { Entry } from '../../cache/entry.js';
import type { Command } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import type { Bytes } from '../../resp/encode.js';
import type { Counters } from '../../telemetry/counters.js';
import type { Audit } from '../../coherence/audit.js';
import type { ReadInFlight } from '../../coherence/read-in-flight.js';
import type { Reads } from '../../coherence/reads.js';

interface ShadowContext {
  readonly counters: Counters;
  readonly audit: Audit;
  readonly coherence: { readonly reads: Reads; readonly cache: Cache };
}

/** A read that the cache, or an identical read that is under way, is expected to answer. */
export class WouldBeHit {
  /** Set once it is known to have been a hit. */
  private hit: { entry: Entry; reply: Bytes } | undefined;

  constructor(
    private readonly context: ShadowContext,
    private readonly command: Command,
    private readonly expected: Entry | ReadInFlight,
  ) {}

  private get expectedEntry(): Entry | null | undefined {
    return 'followers' in this.expected ? this.expected.entry : this.expected;
  }

  /** Call it at the moment when the hit would have been served, or have found its entry gone. */
  takeTurn(): void {
    const { counters, coherence } = this.context;
    const entry = this.expectedEntry;
    if (!entry || !coherence.reads.holds(entry)) {
      counters.cacheMisses++;
      counters.misses.changed++;
      return;
    }
    counters.shadowHits++;
    // The cache decides what to keep by what is used, so it must see this as a hit.
    this.hit = { entry, reply: coherence.cache.serve(entry, clock.now) };
    coherence.reads.served(entry, this.hit.reply.length, undefined);
  }

  isSameAs(reply: Bytes | undefined): boolean {
    const entry = this.expectedEntry;
    const cached = this.hit?.reply ?? (entry && this.context.coherence.cache.replyOf(entry));
    return reply !== undefined && reply === cached;
  }

  /** Takes the upstream's reply, after `takeTurn`. */
  audit(reply: Bytes): void {
    if (this.hit) this.context.audit.compare(this.hit.entry, this.hit.reply, this.command, reply);
  }
}

import type { Effect } from '../commands/command.js';
import { onlyCalls } from '../commands/script-source.js';
import { clock } from '../io/clock.js';
import { type Bytes, isError } from '../resp/encode.js';
import { hash } from '../structures/hash.js';
import type { Source, UpstreamNode } from '../upstream/exchange.js';
import type { Changes } from './changes.js';
import type { Feeds } from './feeds.js';
import type { Operation } from './operation.js';
import type { Reads } from './reads.js';
import type { SilentScripts } from './silent-scripts.js';

const DELETES = new Set(['del', 'unlink', 'getdel']);

/** The server counts a command that ran and failed, but not one that it refused. */
const wasCounted = (reply: Bytes): boolean =>
  !isError(reply) || /^-(BUSYKEY|ERR source and destination)/.test(reply);

/** Works out from their replies what the writes through this proxy have changed. */
export class Writes {
  constructor(
    private readonly changes: Changes,
    private readonly feeds: Feeds,
    private readonly reads: Reads,
    private readonly silentScripts: SilentScripts,
  ) {}

  /** Call it before the write is sent. */
  begin(operation: Operation): void {
    const { command, request } = operation;
    const { cache, inFlight } = this.changes;
    // With no feed to fence on, another reply could reveal this write before its own is back.
    if (command.access === 'flush') {
      inFlight.flushes++;
      operation.silentWrites = [];
      cache.clear();
    } else if (this.reads.isCaching && !this.isReported(operation)) {
      operation.silentWrites = command.writtenKeys(request.args).map((key) => {
        const held = inFlight.hold(key);
        held.silentWrites++;
        this.changes.uncache(key);
        return held;
      });
    }
  }

  /** Whether an ordinary write needs no `begin`: a feed will report it, or nothing is cached. */
  get needNoBeginning(): boolean {
    return this.feeds.reportWrites || !this.reads.isCaching;
  }

  /** False if nobody holds a key with this hash or is reading it. */
  mayMatter(keyHash: number): boolean {
    const { changes } = this;
    return changes.isAnythingHeld && (changes.cache.mayHold(keyHash) || changes.mayMatter(keyHash));
  }

  /** Stands in for `arrived` where the key does not matter. The write counts against caching it. */
  count(keyHash: number): void {
    const { cache } = this.changes;
    if (cache.minds(clock.now)) cache.noteWrite(keyHash);
  }

  /**
   * Call it as soon as the reply comes. No reply means that the write did not run. True if it may
   * have changed something that is held, whose holders must hear of that before the reply leaves.
   */
  arrived(operation: Operation, reply: Bytes | undefined, source: Source): boolean {
    const { command, request } = operation;
    if (operation.silentWrites) this.endSilentWrites(operation);
    if (reply === undefined || (source.failure && source.failure !== 'unknown')) return false;
    if (command.unnotified && wasCounted(reply)) this.noteOwnSilentCommand(operation, source);
    if (!this.changes.isAnythingHeld && !this.changes.cache.minds(clock.now)) return false;
    const effect = source.failure ? 'unknown' : command.effect(request.args, reply);
    if (effect === 'unchanged') return this.foundNothingToChange(operation, source);
    if (command.access === 'flush') return this.flushed(operation, source);
    const keys = command.writtenKeys(request.args, source.failure ? undefined : reply);
    return this.changed(operation, keys, effect, source);
  }

  /** Readers are told now. A feed's event comes within the fence, and tells the BCAST clients. */
  private changed(operation: Operation, keys: Bytes[], effect: Effect, { node }: Source): boolean {
    const { command, request, tracker } = operation;
    const isReported = this.isReported(operation, node);
    if (!isReported && onlyCalls('read', command, request.args)) return false;
    let wasHeld = false;
    for (const key of keys) {
      const keyHash = hash(key);
      this.count(keyHash);
      if (!this.mayMatter(keyHash)) continue;
      wasHeld ||= this.changes.lastUseOf(key, true) !== undefined;
      if (isReported && effect === 'unknown') this.changes.uncache(key);
      else this.changes.apply(key, 'write', isReported ? 'readers' : 'all', tracker);
    }
    return wasHeld;
  }

  /** Whether the feed is sure to report what this changes, on that node or else on any. */
  private isReported(operation: Operation, node?: UpstreamNode): boolean {
    const { command } = operation;
    if (!this.feeds.willReport(command, node)) return false;
    if (command.access !== 'script' || command.unnotified) return true;
    const keeper = this.feeds.of(node) ?? this.feeds.all[0];
    if (!keeper || (keeper.kind === 'tracking' && !keeper.feed?.isRelayed)) return true;
    return !this.silentScripts.mayWriteSilently(operation, (keeper.node.facts?.release ?? 0) < 700);
  }

  private endSilentWrites(operation: Operation): void {
    const { inFlight } = this.changes;
    if (operation.command.access === 'flush') inFlight.flushes--;
    for (const held of operation.silentWrites ?? []) {
      held.silentWrites--;
      inFlight.release(held);
    }
    operation.silentWrites = undefined;
  }

  /** The key may have been evicted unheard, and then the write would have changed what is held. */
  private foundNothingToChange({ command, request, scope }: Operation, { node }: Source): false {
    const feed = this.feeds.of(node)?.feed;
    const mayMiss = feed
      ? feed.missesEvictions
      : this.feeds.all.some((one) => one.feed?.missesEvictions);
    for (const key of mayMiss ? command.writtenKeys(request.args) : []) {
      this.changes.uncache(key);
      if (!DELETES.has(command.name)) continue;
      feed?.notePresence(
        { key, database: scope.database, holder: 'tracker', isPresent: false },
        false,
      );
    }
    return false;
  }

  private noteOwnSilentCommand({ command, sentAt }: Operation, { node }: Source): void {
    this.feeds.of(node)?.heartbeat?.silentCommands.expectOwn(command.name, sentAt);
  }

  private flushed({ command }: Operation, { node, failure }: Source): true {
    const isTracking = this.feeds.of(node)?.feed?.kind === 'tracking';
    // The tracking feed reports the flush itself, and the trackers are to be told once.
    if (isTracking && !failure && command.name.startsWith('flush')) this.reads.dropCache();
    else this.changes.reset('flush', !failure && command.name.startsWith('flush'));
    return true;
  }
}

// The writes that a server has and that are not known to raise a keyspace event: those of vector sets
// and of modules, and those of arrays without the class `a`. The server's counts show when one has run.
import { isOfKnownModule } from '../../commands/described.js';
import { isShipped } from '../../commands/table.js';
import { hasArrays, hasVectorSets } from '../../upstream/health/features.js';
import type { Feed, FeedSetup } from '../feed.js';

const MAKE_ARRAYS = ['arset', 'armset', 'arinsert', 'arring'];

export class SilentWrites {
  /** A write has run that could change any key. */
  mayChangeAnyKey = false;
  /** A write has run that could make a key of its own type. */
  mayMakeKeys = false;
  /** The modules that are known keep to their own types. Nothing is known of the rest. */
  private readonly strange: readonly string[];
  private readonly typed: readonly string[];
  private readonly ofArrays: readonly string[];
  private hasCounted = false;

  constructor(
    private readonly setup: FeedSetup,
    private readonly feed: Feed,
  ) {
    const { facts } = setup.contact;
    const learned = [...(facts.commandFlags ?? [])]
      .filter(([name, flags]) => flags.includes('write') && !isShipped(name))
      .map(([name]) => name);
    this.strange = learned.filter((name) => !isOfKnownModule(name));
    this.typed = [...learned.filter(isOfKnownModule), ...(hasVectorSets(facts) ? ['vadd'] : [])];
    this.ofArrays = hasArrays(facts) ? MAKE_ARRAYS : [];
    if (!facts.countsCommands) this.count(() => true);
  }

  /** Whether the server has any, be they in use or not. */
  get exist(): boolean {
    return this.strange.length + this.typed.length + this.unheardOfArrays.length > 0;
  }

  /** Takes the server's counts. What was held before the first such write may be stale. */
  count(hasRun: (name: string) => boolean): void {
    if (this.feed.kind === 'tracking' || this.mayChangeAnyKey) return;
    const { node, listener } = this.setup;
    const command = this.strange.find(hasRun);
    const isNews =
      command !== undefined ||
      (!this.mayMakeKeys && (this.typed.some(hasRun) || this.unheardOfArrays.some(hasRun)));
    this.mayChangeAnyKey = command !== undefined;
    this.mayMakeKeys ||= isNews;
    if (isNews && this.hasCounted) listener.onGap();
    this.hasCounted = true;
    if (command === undefined) return;
    const fields = { upstream: node.name, command, fix: 'Use the tracking feed, from Redis 6.' };
    node.context.log.warn(fields, 'A write is not known to raise an event; reads are not cached');
  }

  private get unheardOfArrays(): readonly string[] {
    return this.feed.hearsArrays ? [] : this.ofArrays;
  }
}

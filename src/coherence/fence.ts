// Holds replies until the feeds have caught up with them, so that whatever a reply could reveal has
// left the cache before a client sees it. All the replies of one turn of the event loop share one
// PING on each feed, or need none where an early fence has proven that it covers them.
import type { Proof } from '../feeds/link/early-fence.js';
import type { FeedKeeper } from '../feeds/keeper.js';
import { clock } from '../io/clock.js';
import { atTurnEnd, type TurnTask } from '../io/turn.js';
import { Queue } from '../structures/queue.js';
import type { Counters } from '../telemetry/counters.js';
import type { Source } from '../upstream/routing.js';

export interface Held {
  release(): void;
}

interface Round {
  readonly held: Held[];
  readonly since: number;
  waitsLeft: number;
}

export class Fence implements TurnTask {
  private gathering: Held[] = [];
  /** The links on which a reply has come since their last proof. */
  private readonly unproven = new Set<Source | undefined>();
  private lastSource: Source | undefined | null = null;
  private proofs: Proof[] = [];
  private readonly rounds = new Queue<Round>();

  constructor(
    private readonly keepers: () => readonly FeedKeeper[],
    private readonly beforeRelease: () => void,
    private readonly counters: Counters,
  ) {}

  hold(held: Held, source?: Source): void {
    if (source !== this.lastSource) this.unproven.add((this.lastSource = source));
    if (this.gathering.push(held) === 1) atTurnEnd(this);
  }

  noteProof(source: Source, proof: Proof): void {
    if (!this.unproven.delete(source)) return;
    this.lastSource = null;
    this.proofs.push(proof);
  }

  endTurn(): void {
    const { proofs } = this;
    const keepers = this.keepers();
    const isProven = this.unproven.size === 0 && keepers.length === 1;
    const round: Round = { held: this.gathering, since: clock.now, waitsLeft: 1 };
    const onCaughtUp = (): void => {
      if (--round.waitsLeft === 0) this.releaseFinished();
    };
    this.gathering = [];
    if (proofs.length > 0) this.proofs = [];
    this.unproven.clear();
    this.lastSource = null;
    this.rounds.push(round);
    round.waitsLeft += isProven ? proofs.length : keepers.length;
    if (isProven) {
      this.counters.earlyFences++;
      for (const proof of proofs) keepers[0]!.fence(onCaughtUp, proof);
    } else for (const keeper of keepers) keeper.fence(onCaughtUp);
    onCaughtUp();
  }

  private releaseFinished(): void {
    for (let round; (round = this.rounds.peek()) && round.waitsLeft === 0;) {
      this.rounds.shift();
      this.counters.fenceWait.observe(clock.now - round.since);
      this.beforeRelease();
      for (const held of round.held) held.release();
    }
  }
}

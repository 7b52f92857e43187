// Has replies and hits wait until the feeds have caught up, so that whatever a reply could reveal
// has left the cache before a later hit. All that waits in one turn of the event loop shares one
// round: a PING on each feed, or none where an early fence has proven that it covers them.
//
// A reply may also leave at once and run up a debt, which the next round of PINGs pays.
import type { FeedKeeper } from '../feeds/keeper.js';
import type { Proof } from '../feeds/link/early-fence.js';
import { clock } from '../io/clock.js';
import { atTurnEnd, type TurnTask } from '../io/turn.js';
import { Queue } from '../structures/queue.js';
import type { Source } from '../upstream/exchange.js';

/** Something that waits at the fence. */
export interface Waiter {
  release(): void;
}

interface Round {
  readonly waiters: Waiter[];
  readonly since: number;
  /** When the debt that it pays began. */
  readonly pays: number;
  waitsLeft: number;
}

export interface FenceOwner {
  /** A round has begun. It is early if it needs no round trip of its own. */
  onRound(isEarly: boolean): void;
  beforeRelease(waitedMs: number): void;
}

export class Fence implements TurnTask {
  private gathering: Waiter[] = [];
  /** The links on which a reply has come since their last proof. */
  private readonly unproven = new Set<Source | undefined>();
  private lastSource: Source | undefined | null = null;
  private proofs: Proof[] = [];
  private isConfirming = false;
  private readonly rounds = new Queue<Round>();
  /** The first and the last reply that no PING has followed yet. */
  private owedFrom = Infinity;
  private owedUntil = 0;
  /** The rounds that are paying earlier debts. */
  private readonly payments: Round[] = [];

  constructor(
    private readonly keepers: () => readonly FeedKeeper[],
    private readonly owner: FenceOwner,
  ) {}

  /** Without a source, no proof can stand in for the PING. */
  wait(waiter: Waiter, source?: Source): void {
    if (source !== this.lastSource) this.unproven.add((this.lastSource = source));
    if (this.gathering.push(waiter) === 1) atTurnEnd(this);
  }

  /** The same, where a middle tier must catch up with its own feeds before it answers. */
  confirm(waiter: Waiter): void {
    this.isConfirming = true;
    this.wait(waiter);
  }

  owe(): void {
    this.owedUntil = clock.now;
    if (this.owedFrom === Infinity) this.owedFrom = clock.now;
  }

  /** Whether the feeds have caught up with every reply that had left by that time. */
  isPaid(time: number): boolean {
    return (this.payments[0]?.pays ?? this.owedFrom) > time;
  }

  /** For a time that is not paid for. */
  pay(time: number, waiter: Waiter): void {
    if (this.owedFrom <= time) this.wait(waiter);
    else this.payments.at(-1)!.waiters.push(waiter);
  }

  /** Every feed has answered a heartbeat that was sent at that time, which pays as well. */
  noteHeartbeat(sentAt: number): void {
    if (this.owedUntil < sentAt) this.owedFrom = Infinity;
  }

  noteProof(source: Source, proof: Proof): void {
    if (!this.unproven.delete(source)) return;
    this.lastSource = null;
    this.proofs.push(proof);
  }

  endTurn(): void {
    const { proofs, isConfirming } = this;
    const keepers = this.keepers();
    const isEarly = this.unproven.size === 0 && keepers.length === 1;
    const round = this.beginRound(isEarly);
    const onCaughtUp = (): void => {
      if (--round.waitsLeft === 0) this.releaseFinished();
    };
    round.waitsLeft += isEarly ? proofs.length : keepers.length;
    if (isEarly) for (const proof of proofs) keepers[0]!.fence(onCaughtUp, proof);
    else for (const keeper of keepers) keeper.fence(onCaughtUp, undefined, isConfirming);
    this.owner.onRound(isEarly);
    onCaughtUp();
  }

  private beginRound(isEarly: boolean): Round {
    // A proof covers the replies of its own link, and so pays no debt.
    const pays = isEarly ? Infinity : this.owedFrom;
    const round: Round = { waiters: this.gathering, since: clock.now, pays, waitsLeft: 1 };
    this.rounds.push(round);
    if (pays < Infinity) {
      this.payments.push(round);
      this.owedFrom = Infinity;
    }
    this.gathering = [];
    if (this.proofs.length > 0) this.proofs = [];
    this.unproven.clear();
    this.lastSource = null;
    this.isConfirming = false;
    return round;
  }

  private releaseFinished(): void {
    for (let round; (round = this.rounds.peek()) && round.waitsLeft === 0;) {
      this.rounds.shift();
      if (round === this.payments[0]) this.payments.shift();
      this.owner.beforeRelease(clock.now - round.since);
      for (const waiter of round.waiters) waiter.release();
    }
  }
}

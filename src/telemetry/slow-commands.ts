const KEPT = 10;
/** The list covers the current period and the one before it. */
const PERIOD_MS = 30_000;

/** One forwarded command, and where its time went. Its arguments are never kept. */
export interface SlowCommand {
  readonly command: string;
  readonly clientId: number;
  /** When its reply was delivered, by the proxy's clock. */
  readonly at: number;
  /** From sending it until its reply came. Time spent blocked is left out. */
  readonly upstreamMs: number;
  /** From then until the feed had caught up. */
  readonly fenceMs: number;
  /** From then until its turn came among its client's replies. */
  readonly proxyMs: number;
  /** The time when the proxy could not run, which the other three leave out. */
  readonly stalledMs?: number;
}

const totalMs = ({ upstreamMs, fenceMs, proxyMs, stalledMs = 0 }: SlowCommand) =>
  upstreamMs + fenceMs + proxyMs + stalledMs;
const slowestOf = (commands: readonly SlowCommand[]): SlowCommand[] =>
  [...commands].sort((a, b) => totalMs(b) - totalMs(a)).slice(0, KEPT);

/** The slowest commands of the last minute. */
export class SlowCommands {
  private current: SlowCommand[] = [];
  private previous: SlowCommand[] = [];
  private periodEndsAt = 0;
  /** What a command must exceed to enter the current period's list. */
  private thresholdMs = 0;

  /** Asked for every command, so that only the few that would be listed cost an object. */
  wants(ms: number, now: number): boolean {
    return ms > this.thresholdMs || now >= this.periodEndsAt;
  }

  add(command: SlowCommand): void {
    if (command.at >= this.periodEndsAt) {
      this.previous = this.current;
      this.current = [];
      this.periodEndsAt = command.at + PERIOD_MS;
    }
    // Only the slowest of a pipeline is kept, or a single delay would fill the list.
    const sibling = this.current.find(
      ({ at, clientId }) => at === command.at && clientId === command.clientId,
    );
    if (sibling && totalMs(sibling) >= totalMs(command)) return;
    this.current = slowestOf([...this.current.filter((one) => one !== sibling), command]);
    const quickest = this.current[KEPT - 1];
    this.thresholdMs = quickest ? totalMs(quickest) : 0;
  }

  list(now: number): SlowCommand[] {
    const recent = [...this.current, ...this.previous].filter(({ at }) => now - at < 2 * PERIOD_MS);
    return slowestOf(recent);
  }
}

const BUSY_PERIOD_MS = 10;
const IDLE_PERIOD_MS = 250;
const IDLE_AFTER_MS = 2000;
/** Timers are this late in the ordinary course of things. */
const SHORTEST_STALL_MS = 5;
const KEPT = 128;

/**
 * The times when the proxy could not run: under a CPU limit, in a garbage collection, or in one
 * long turn. A timer that fires late shows them, so up to one period of each is missed.
 */
export class Stalls {
  totalMs = 0;
  private readonly recent: { from: number; to: number }[] = [];
  private dueAt = Infinity;
  private busyAt = -Infinity;
  private timer: NodeJS.Timeout | undefined;

  watch(now: () => number): void {
    const at = now();
    if (at - this.dueAt >= SHORTEST_STALL_MS) {
      this.totalMs += at - this.dueAt;
      if (this.recent.push({ from: this.dueAt, to: at }) > KEPT) this.recent.shift();
    }
    const period = at - this.busyAt < IDLE_AFTER_MS ? BUSY_PERIOD_MS : IDLE_PERIOD_MS;
    this.dueAt = at + period;
    this.timer = setTimeout(() => this.watch(now), period).unref();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.dueAt = Infinity;
  }

  /** The timer runs often only while there are commands to time. */
  noteBusy(now: number): void {
    this.busyAt = now;
  }

  /** How much of the time between two readings of the clock was lost. */
  between(start: number, end: number): number {
    const overlap = (from: number, to: number) =>
      Math.max(0, Math.min(to, end) - Math.max(from, start));
    // Sockets can be read before the overdue timer has fired.
    const ongoing = end - this.dueAt >= SHORTEST_STALL_MS ? overlap(this.dueAt, end) : 0;
    return this.recent.reduce((sum, { from, to }) => sum + overlap(from, to), ongoing);
  }
}

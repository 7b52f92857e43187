// Decides whether a node is answering, and how long its answers may take. Silence alone never ends
// a connection, since the server may only be busy. A connection counts as stalled once the server
// has answered on another one while this one still waits.
import { pause } from '../../io/backoff.js';
import { clock } from '../../io/clock.js';
import type { Counters } from '../../telemetry/counters.js';
import type { Control } from './control.js';

/** After this long without an answer, the server is asked on another connection. */
const SILENCE_MS = 900;
/** How long the silent connection has to follow, once the other has been answered. */
const GRACE_MS = 300;
/** A server whose control connection has waited this long counts as frozen. */
const FROZEN_MS = 1500;
const KEPT_SAMPLES = 8;
/** Connecting, a TLS handshake, AUTH and PING. */
const ROUND_TRIPS_TO_CONNECT = 5;

export const STALLED = Symbol('stalled');

export class Liveness {
  /** The node's control connection, while it has one. */
  control: Control | undefined;
  /** The median time of the latest commands on control connections. */
  roundTripMs = 0;
  /** The second longest of those times, so that a single freeze stretches no limit. */
  private slowRoundTripMs = 0;
  /** When the server last answered on a control connection. */
  heardAt = -Infinity;
  private readonly samples: number[] = [];

  constructor(
    private readonly openControl: (signal: AbortSignal) => Promise<Control>,
    private readonly signal: AbortSignal,
    private readonly stalls: Counters['stalls'],
  ) {}

  /** False while the server cannot be reached, or has been frozen for a second or two. */
  get isAnswering(): boolean {
    if (!this.control) return false;
    const { silentMs } = this.control;
    const limit = this.patience(FROZEN_MS);
    if (silentMs < limit) return true;
    // Time for which the proxy itself could not run is not the server's silence.
    return silentMs - this.stalls.between(clock.now - silentMs, clock.now) < limit;
  }

  noteRoundTrip(ms: number): void {
    this.heardAt = clock.now;
    if (this.samples.push(ms) > KEPT_SAMPLES) this.samples.shift();
    const sorted = this.samples.toSorted((a, b) => a - b);
    this.roundTripMs = sorted[(sorted.length - 1) >> 1]!;
    this.slowRoundTripMs = sorted.at(-2) ?? ms;
  }

  /** A time limit that is `ms` for a near and idle server, and longer for a far or busy one. */
  patience(ms: number, roundTrips = 1): number {
    return ms + 2 * roundTrips * this.slowRoundTripMs;
  }

  /** Gives the work's result, unless the server answers elsewhere while the work stays undone. */
  unlessStalled<Result>(work: Promise<Result>, roundTrips = 1): Promise<Result | typeof STALLED> {
    return this.race(work, roundTrips, async () => {
      const answer = await this.control?.ask('PING').catch(() => undefined);
      return answer !== undefined || this.answersAfresh();
    });
  }

  /** The same for work on the control connection itself. */
  unlessControlStalled<Result>(work: Promise<Result>): Promise<Result | typeof STALLED> {
    return this.race(work, ROUND_TRIPS_TO_CONNECT, () => this.answersAfresh());
  }

  async tryFreshConnection(): Promise<'admitted' | 'refused' | 'unanswered'> {
    const attempt = new AbortController();
    const limit = this.patience(SILENCE_MS, ROUND_TRIPS_TO_CONNECT);
    void pause(limit, this.signal).then(() => attempt.abort());
    try {
      const control = await this.openControl(attempt.signal);
      const answer = await control.ask('PING');
      return answer === 'PONG' && !control.authRefusal ? 'admitted' : 'refused';
    } catch {
      return 'unanswered';
    } finally {
      attempt.abort();
    }
  }

  private async answersAfresh(): Promise<boolean> {
    return (await this.tryFreshConnection()) !== 'unanswered';
  }

  private race<Result>(
    work: Promise<Result>,
    roundTrips: number,
    answersElsewhere: () => Promise<boolean>,
  ): Promise<Result | typeof STALLED> {
    const finished = new AbortController();
    const watchdog = async (): Promise<Result | typeof STALLED> => {
      await pause(this.patience(SILENCE_MS, roundTrips), finished.signal);
      while (!finished.signal.aborted && !this.signal.aborted) {
        const hasAnswered = await answersElsewhere();
        await pause(this.patience(GRACE_MS, roundTrips), finished.signal);
        if (hasAnswered) return STALLED;
      }
      return work;
    };
    return Promise.race([work, watchdog()]).finally(() => finished.abort());
  }
}

// A numbered write is `HINCRBY <ledger> n n`, where no two writes of a run share n. Its reply
// therefore names the request it answers, and the stored field shows how often it ran.

/** What the writer was told. `refused` covers "never sent" and the upstream's own errors. */
export type Outcome = 'acknowledged' | 'refused' | 'unknown';

/** One writer's writes in one round. */
export class Ledger {
  readonly outcomes = new Map<number, Outcome>();
  /** Batches that were sent and are not yet answered. */
  open = 0;

  constructor(readonly key: string) {}

  /** Compares what the writer was told with the hash that the upstream holds. */
  audit(stored: Record<string, unknown>): string[] {
    const violations: string[] = [];
    for (const [n, outcome] of this.outcomes) {
      const runs = Number(stored[n] ?? 0) / n;
      if (runs > 1) violations.push(`doubled: write ${n} ran ${runs} times`);
      else if (runs < 1 && outcome === 'acknowledged') violations.push(`lost: write ${n}`);
      else if (runs > 0 && outcome === 'refused') violations.push(`refused, yet run: write ${n}`);
    }
    for (const field of Object.keys(stored)) {
      if (!this.outcomes.has(Number(field))) violations.push(`never made: write ${field}`);
    }
    return violations;
  }
}

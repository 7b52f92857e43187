// Everything the harness opens is listed here, so that one call can close it all.
// Under vitest, auto-cleanup.ts makes that call; a script calls releaseAll() itself.

type Release = () => unknown;

const open = new Map<number, Release>();
let nextTicket = 0;

/** Registers a clean-up step. The returned function withdraws it. */
export function onRelease(release: Release): () => void {
  const ticket = nextTicket++;
  open.set(ticket, release);
  return () => void open.delete(ticket);
}

/** A point in time: `releaseAll(mark)` closes only what was opened after it. */
export function mark(): number {
  return nextTicket;
}

/** Closes newest first, so clients go before the proxy and the proxy before its server. */
export async function releaseAll(since = 0): Promise<void> {
  const failures: unknown[] = [];
  for (const [ticket, release] of [...open].reverse()) {
    if (ticket < since) break;
    if (!open.delete(ticket)) continue;
    try {
      await release();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw new AggregateError(failures, 'Clean-up failed');
}

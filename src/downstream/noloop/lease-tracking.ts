// On the tracking feed, a write uses up the server's tracking of its key, and another writer could
// follow unseen before the feed tracks the key again. NOLOOP can stay silent only if nobody did.
// So the leased link has the server track the written keys once more, inside the same transaction.
import type { Operation } from '../../coherence/operation.js';
import { isError } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { OWN_CHANNELS } from '../../upstream/links/blocking.js';
import type { Sender } from '../../upstream/exchange.js';
import type { Caller } from '../services.js';
import type { Step } from '../requests/steps.js';

const CACHING = Request.of(['CLIENT', 'CACHING', 'YES']);

/** Finds out, with commands that change nothing, whether the client's user may do this. */
export async function tryLeaseTracking(client: Caller<'route' | 'tracking'>): Promise<void> {
  const { route, tracking, services } = client;
  tracking.mayTrackOnLease = false;
  if (!services.coherence.feeds.all.some(({ kind }) => kind === 'tracking')) return;
  const trials = [
    ['CLIENT', 'TRACKING', 'OFF'],
    ['EXISTS', `${OWN_CHANNELS}trial`],
  ];
  const answers = await Promise.all(trials.map((args) => route.askAnyLink(args)));
  tracking.mayTrackOnLease = !answers.some(({ reply }) => isError(reply));
}

/** The upstream client ID that the lease would redirect to, if it is to track at all. */
export const leaseRedirectOf = ({ tracker, tracking, services }: Caller): number | undefined =>
  tracking.mayTrackOnLease ? services.coherence.feeds.redirectFor(tracker) : undefined;

/** One transaction's tracking on a lease. */
export class LeaseTracking {
  private accepted = 0;
  private step: Step | undefined;
  private operations: readonly Operation[] = [];

  /** Call it right before the MULTI is sent. OPTIN keeps the lease's later users untracked. */
  constructor(lease: Sender, redirect: number) {
    const on = ['CLIENT', 'TRACKING', 'ON', 'REDIRECT', String(redirect), 'OPTIN', 'NOLOOP'];
    const onReply = (reply: string): void => void (this.accepted += Number(!isError(reply)));
    for (const request of [Request.of(on), CACHING]) lease.send({ request, onReply });
  }

  /** The step to queue behind the writes, if any of them has asked for it. */
  stepsFor(operations: readonly Operation[]): Step[] {
    this.operations = operations.filter(
      ({ read, leaseTracking }) =>
        leaseTracking === 'wanted' && read?.isCovered && !read.isOverBudget,
    );
    const keys = new Set(this.operations.flatMap(({ read }) => read!.keys.map(({ key }) => key)));
    if (keys.size > 0) this.step = { role: 'marker', request: Request.of(['EXISTS', ...keys]) };
    return this.step ? [this.step] : [];
  }

  /** Call it once the steps have their results, before the writes are answered. */
  settle(): void {
    if (this.accepted < 2 || !this.step?.result?.startsWith(':')) return;
    for (const operation of this.operations) operation.leaseTracking = 'done';
  }
}

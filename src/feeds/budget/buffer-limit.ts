import type { Control } from '../../upstream/health/control.js';
import type { Budget } from './budget.js';

const KIB = 1024;
const MIB = 1024 * KIB;
/** A lower limit would cut off live proxies, and the application's own subscribers, too easily. */
const LEAST_ADVISED = 256 * KIB;

/**
 * The budget cannot bound the events of a frozen proxy whose keys are still being written. Gives
 * the advice, if the server's limit on a subscriber's buffer does not bound them either.
 */
export async function bufferLimitAdvice(
  control: Control,
  budget: Budget,
  proxies: number,
): Promise<string | undefined> {
  if (!budget.hasMaxMemory) return undefined;
  const limits = await control.setting('client-output-buffer-limit');
  // Where CONFIG is blocked, the server's default is assumed.
  const limit = Number(/pubsub (\d+)/.exec(limits ?? '')?.[1] ?? 32 * MIB) || Infinity;
  const advised = Math.max(budget.bytes / proxies, LEAST_ADVISED);
  if (limit <= advised) return undefined;
  const amount = limit < Infinity ? `${(limit / MIB).toFixed(1)} MiB` : 'any amount';
  return (
    `While its keys are being written, or evicted under a BCAST prefix, each frozen proxy can take ${amount} of the upstream's ` +
    'memory until a live proxy closes its feed. To bound that, run CONFIG SET ' +
    `client-output-buffer-limit "pubsub ${Math.floor(advised / KIB)}kb 0 0".`
  );
}

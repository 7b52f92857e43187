// The lines of a transaction. The upstream answers each twice: when it is queued, and within EXEC.
import type { Command } from '../../commands/command.js';
import { elements } from '../../resp/decode.js';
import { type Bytes, isError, OK } from '../../resp/encode.js';
import type { Request } from '../../resp/request.js';
import type { Exchange } from '../../upstream/exchange.js';
import type { Topology } from '../../upstream/routing.js';
import { type HoldUp, holdUpBy } from './hold-ups.js';

export interface Step {
  /** The proxy runs a `local` step itself, after EXEC. A `marker` is one of NOLOOP's. */
  readonly role: 'multi' | 'upstream' | 'local' | 'refused' | 'marker';
  readonly request: Request;
  /** Missing if the client did not send it, or gets no reply to its being queued. */
  readonly command?: Command;
  readonly isSilent?: boolean;
  /** Its reply on being queued. */
  answer?: Bytes;
  /** Its reply on being run. */
  result?: Bytes;
}

export const wasRefused = ({ answer }: Step): boolean => isError(answer ?? OK);

export function holdUpBySteps(steps: readonly Step[], topology: Topology): HoldUp {
  const holdUps = steps.map(
    ({ command, request }) => command && holdUpBy(command, request, topology),
  );
  return holdUps.includes('script') ? 'script' : holdUps.find(Boolean);
}

/** The exchanges that queue those of the steps that the proxy has not answered itself. */
export const queueing = (steps: readonly Step[]): Exchange[] =>
  steps
    .filter(({ answer }) => answer === undefined)
    .map((step) => ({ request: step.request, onReply: (reply) => (step.answer = reply) }));

/** Gives each step that the upstream ran its part of EXEC's reply. */
export function shareResults(steps: readonly Step[], reply: Bytes): void {
  const results = elements(reply);
  // A MULTI that was refused let each command run by itself.
  const ranApart = wasRefused(steps[0]!);
  let next = 0;
  for (const step of steps) {
    if (step.role !== 'upstream' && step.role !== 'marker') continue;
    const queued = wasRefused(step) ? undefined : results?.[next++];
    step.result = queued ?? (ranApart ? step.answer : undefined);
  }
}

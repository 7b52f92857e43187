// Redis's rules for CLIENT TRACKING, with its wording and in its order of checking.
import { parseInteger } from '../resp/decode.js';
import { type Bytes, detach } from '../resp/encode.js';
import type { TrackingMode } from '../telemetry/view.js';
import type { Recipients, Tracker } from './tracker.js';

export interface TrackingOptions {
  readonly mode: TrackingMode;
  readonly noloop: boolean;
  readonly redirect: number;
  /** To be added to those it has. */
  readonly prefixes: readonly Bytes[];
}

export type TrackingRequest =
  | { readonly kind: 'on'; readonly options: TrackingOptions }
  | { readonly kind: 'off' }
  | { readonly kind: 'refused'; readonly message: Bytes };

const FLAGS = ['bcast', 'optin', 'optout', 'noloop'];
const SWITCH_ADVICE =
  'before disabling tracking for this client, and then re-enabling it with a different mode.';
const OVERLAP_ADVICE = 'Prefixes for a single client must not overlap.';

const refused = (message: Bytes): TrackingRequest => ({
  kind: 'refused',
  message: `ERR ${message}`,
});

/** `words` are the arguments after CLIENT TRACKING. */
export function readTrackingRequest(
  words: readonly Bytes[],
  current: Tracker,
  recipients: Recipients,
): TrackingRequest {
  const flags = new Set<string>();
  const prefixes: Bytes[] = [];
  let redirect = 0;
  for (let at = 1; at < words.length; at++) {
    const option = words[at]!.toLowerCase();
    const hasValue = at + 1 < words.length;
    if (option === 'redirect' && hasValue) {
      if (redirect !== 0) return refused('A client can only redirect to a single other client');
      const id = parseInteger(words[++at]!);
      if (id === undefined) return refused('value is not an integer or out of range');
      if (!recipients.get(id)) return refused('The client ID you want redirect to does not exist');
      redirect = id;
    } else if (option === 'prefix' && hasValue) prefixes.push(detach(words[++at]!));
    else if (FLAGS.includes(option)) flags.add(option);
    else return refused('syntax error');
  }
  const state = words[0]?.toLowerCase();
  if (state === 'off') return { kind: 'off' };
  if (state !== 'on') return refused('syntax error');

  const fault = modeConflict(flags, prefixes, current) ?? overlap(prefixes, current.prefixes);
  if (fault) return refused(fault);
  const mode = (['bcast', 'optin', 'optout'] as const).find((name) => flags.has(name)) ?? 'default';
  if (mode === 'bcast' && prefixes.length === 0) prefixes.push('');
  return { kind: 'on', options: { mode, noloop: flags.has('noloop'), redirect, prefixes } };
}

function modeConflict(flags: Set<string>, prefixes: Bytes[], { mode }: Tracker): Bytes | undefined {
  const [bcast, optin, optout] = FLAGS.map((flag) => flags.has(flag));
  if (!bcast && prefixes.length > 0) return 'PREFIX option requires BCAST mode to be enabled';
  if (mode !== 'off' && (mode === 'bcast') !== bcast) {
    return `You can't switch BCAST mode on/off ${SWITCH_ADVICE}`;
  }
  if (bcast && (optin || optout)) return 'OPTIN and OPTOUT are not compatible with BCAST';
  if (optin && optout) return "You can't specify both OPTIN mode and OPTOUT mode";
  if ((optin && mode === 'optout') || (optout && mode === 'optin')) {
    return `You can't switch OPTIN/OPTOUT mode ${SWITCH_ADVICE}`;
  }
  return undefined;
}

const overlaps = (a: Bytes, b: Bytes): boolean => a.startsWith(b) || b.startsWith(a);

function overlap(added: readonly Bytes[], existing: readonly Bytes[]): Bytes | undefined {
  // Once sorted, a prefix lies next to one that extends it. That spares comparing every pair.
  const sorted = [...added, ...existing].sort();
  const suspects = new Set<Bytes>();
  let shortest: Bytes | undefined;
  for (const prefix of sorted) {
    if (shortest !== undefined && prefix.startsWith(shortest)) suspects.add(shortest).add(prefix);
    else shortest = prefix;
  }
  const at = added.findIndex((prefix) => suspects.has(prefix));
  const prefix = added[at];
  if (prefix === undefined) return undefined;
  const old = existing.find((other) => overlaps(prefix, other));
  if (old !== undefined) {
    return `Prefix '${prefix}' overlaps with an existing prefix '${old}'. ${OVERLAP_ADVICE}`;
  }
  const other = added.find((candidate, index) => index > at && overlaps(prefix, candidate));
  if (other === undefined) return overlap(added.slice(at + 1), existing);
  return `Prefix '${prefix}' overlaps with another provided prefix '${other}'. ${OVERLAP_ADVICE}`;
}

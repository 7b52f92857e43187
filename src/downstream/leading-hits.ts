// The hits that a read begins with are answered from its bytes. A request that equals an entry's
// byte for byte needs neither framing nor dispatch: it passed both to get there.
import type { Entry } from '../cache/cache.js';
import { LONGEST_SHORTCUT, NO_PLACE, NO_SEAT } from '../cache/shortcuts.js';
import { readBuffer } from '../io/direct.js';
import { likelyFrameEnd } from '../resp/frame-end.js';
import { countHits } from './hits.js';
import type { Session } from './session.js';

/** What lies beyond this much output takes the ordinary way, which minds backpressure. */
const MOST_OUTPUT = 256 * 1024;

const viewOf = ({ buffer, byteOffset, length }: Buffer) => new DataView(buffer, byteOffset, length);
const readView = viewOf(readBuffer);
const output = Buffer.allocUnsafeSlow(MOST_OUTPUT + 2 * LONGEST_SHORTCUT);
const outputView = viewOf(output);

/** Gives the bytes that they took. The session must be at rest. */
export function serveLeadingHits(session: Session, input: Buffer, length: number): number {
  const { coherence, counters } = session.services;
  const { reads, cache } = coherence;
  if (!reads.isCaching || session.connection.isCongested) return 0;
  const { shortcuts } = cache;
  const { tag } = session.route.scope;
  const view = input === readBuffer ? readView : viewOf(input);
  const tracker = session.tracksReads() ? session.tracker : undefined;
  // Only these two need the entries themselves.
  const served: Entry[] | undefined = tracker || counters.topKeys ? [] : undefined;
  // A tracker that has had a shortcut is in the index already: a key that leaves it loses its own.
  const seat = tracker?.followsReads && !counters.topKeys ? shortcuts.seatOf(tracker) : NO_SEAT;
  const now = reads.checkedNow();
  let at = 0;
  let written = 0;
  let hits = 0;
  while (at < length && written < MOST_OUTPUT) {
    const end = likelyFrameEnd(input, at, Math.min(length, at + LONGEST_SHORTCUT));
    const place = end < 0 ? NO_PLACE : cache.findShortcut(tag, view, at, end, now);
    if (place === NO_PLACE) break;
    written = shortcuts.copyReply(place, outputView, written);
    if (served && shortcuts.isNewTo(place, seat)) served.push(shortcuts.entryAt(place));
    session.lastCommand = shortcuts.commandAt(place);
    counters.commands[session.lastCommand.id]!.hit++;
    hits++;
    at = end;
  }
  if (hits === 0) return 0;
  countHits(session, hits);
  session.connection.write(output.toString('latin1', 0, written));
  if (served) for (const entry of served) reads.served(entry, tracker);
  return at;
}

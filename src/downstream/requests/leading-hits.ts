// The fast path: the hits at the start of a socket's input are answered from its bytes. A request
// that equals a cached one byte for byte needs no framing or dispatch, since that one passed both.
import type { Entry } from '../../cache/entry.js';
import { NO_READER } from '../../cache/readers.js';
import { NOWHERE } from '../../cache/store.js';
import { clock } from '../../io/clock.js';
import { readBuffer } from '../../io/direct.js';
import { likelyFrameEnd } from '../../resp/frame-end.js';
import { countHits } from './hits.js';
import type { Caller } from '../services.js';

/** What lies beyond this much output takes the ordinary way, which minds backpressure. */
const MOST_OUTPUT = 256 * 1024;
/** A longer request would be hashed in vain too often, and a longer reply be copied once too often. */
const LONGEST_REQUEST = 2048;
const LONGEST_REPLY = 16 * 1024;

const viewOf = ({ buffer, byteOffset, length }: Buffer) => new DataView(buffer, byteOffset, length);
const readView = viewOf(readBuffer);
const output = Buffer.allocUnsafeSlow(MOST_OUTPUT + 4);
const outputView = viewOf(output);

/** Gives the number of bytes answered. The client must have nothing unanswered. */
export function serveLeadingHits(client: Caller, input: Buffer, length: number): number {
  const { coherence, counters, audit, settings } = client.services;
  const { reads, cache } = coherence;
  if (!reads.mayHit || settings.shadow || !coherence.fences.isPaid(clock.now)) return 0;
  const { store } = cache;
  const { scope } = client.route;
  const { now } = clock;
  const view = input === readBuffer ? readView : viewOf(input);
  const tracker = client.tracking.tracksReads() ? client.tracker : undefined;
  // Only tracking and the count of hot keys need an entry's keys.
  const served: [Entry, number][] | undefined = tracker || counters.topKeys ? [] : undefined;
  const isRemembered = tracker?.followsReads && !counters.topKeys;
  const reader = isRemembered ? store.readers.numberOf(tracker, now) : NO_READER;
  let taken = 0;
  let written = 0;
  let hits = 0;
  while (taken < length) {
    const end = likelyFrameEnd(input, taken, Math.min(length, taken + LONGEST_REQUEST));
    const at = end < 0 ? NOWHERE : store.findBytes(scope.tag, view, taken, end);
    if (at === NOWHERE || now >= store.expiresAt(at)) break;
    const command = cache.commands[store.commandAt(at)]!;
    // A sidecar's PTTL is cached too, but is counted down and is for no other client.
    if (!command.cacheable || store.mustConfirm(at)) break;
    if (store.replyLength(at) > Math.min(LONGEST_REPLY, MOST_OUTPUT - written)) break;
    written = store.copyReply(at, output, outputView, written);
    cache.noteHit(at, now);
    if (served && store.addReader(at, reader))
      served.push([store.entryAt(at), store.replyLength(at)]);
    if (--audit.hitsUntilSample === 0)
      audit.sample(store.entryAt(at), store.replyAt(at), scope, command);
    counters.commands[command.id]!.hit++;
    client.lastCommand = command;
    hits++;
    taken = end;
  }
  if (hits === 0) return 0;
  client.commandCount += hits;
  countHits(client, hits);
  client.connection.write(output.toString('latin1', 0, written));
  if (served) for (const [entry, bytes] of served) reads.served(entry, bytes, tracker);
  return taken;
}

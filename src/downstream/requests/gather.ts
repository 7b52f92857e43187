// Gathers the plain commands at the front of a client's input into one run, without making a
// request of any. Whatever needs more ends the run, and is left for `dispatch`.
import type { Coherence } from '../../coherence/coherence.js';
import type { Command } from '../../commands/command.js';
import { first } from '../../commands/keys.js';
import { commandNames } from '../../commands/table.js';
import { hashOf } from '../../structures/hash.js';
import { NOT_ONE_KEY, Run } from '../../upstream/run.js';
import type { Caller } from '../services.js';
import { hasNoEffect } from './hold-ups.js';
import { PlainRun } from './plain-run.js';

/** A subscriber's PING and a sidecar's have ways of their own, and `other` may be anything. */
const NEVER_PLAIN = commandNames.map((name) => name === 'ping' || name === 'other');

/** Whether it is answered at once on a shared link, and changes nothing that a feed could miss. */
const isPlain = (command: Command): boolean =>
  command.carrier === 'shared' &&
  command.access !== 'script' &&
  !command.unnotified &&
  command.timeout === undefined &&
  command.subcommands === undefined &&
  !NEVER_PLAIN[command.id];

/** Whether a cacheable read may be a hit, here or in a middle tier that must confirm it, or is to be cached. */
function needsLook({ reads, cache, confirmation }: Coherence, keyHash: number): boolean {
  if (confirmation.mustTellTier) return true;
  return reads.isCaching && (keyHash === NOT_ONE_KEY || !cache.isCold(keyHash));
}

/** Starts a run of at most `room` commands, and gives their number. */
export function startRun(client: Caller, room: number): number {
  const { table, coherence } = client.services;
  const { framer } = client.connection;
  const mayHaveEffect = client.replies.hits === 0 && coherence.writes.needNoBeginning;
  let run: Run | undefined;
  let kind: 'read' | 'effect' = 'read';
  let text = '';
  let start = 0;
  let end = 0;
  let command!: Command;
  let hasEffect = false;
  for (let name, lastName; room > 0 && (name = framer.peek()) !== undefined; room--) {
    if (run && framer.start !== end) break;
    // A pipeline mostly repeats one command.
    if (name !== lastName) {
      command = table.find((lastName = name));
      hasEffect = !hasNoEffect(command);
      // Reads alone can be asked again, so a write behind them begins another run.
      if (!isPlain(command) || (hasEffect && (!mayHaveEffect || (run && kind === 'read')))) break;
    }
    const hasOneKey = command.keys === first && framer.count > 1;
    const keyHash = hasOneKey ? hashOf(framer.text, framer.keyStart, framer.keyEnd) : NOT_ONE_KEY;
    if (command.cacheable && needsLook(coherence, keyHash)) break;
    if (!run) {
      run = new Run(framer.arrivedAt);
      ({ text, start } = framer);
    }
    if (hasEffect) kind = 'effect';
    if (command.access === 'write') client.route.hasWritten = true;
    end = framer.at;
    run.mark(command, end - start, framer.count, keyHash);
    framer.skip();
  }
  if (!run) return 0;
  run.frames = text.slice(start, end);
  client.lastCommand = run.commands[run.count - 1];
  new PlainRun(client, kind, run, framer.taken - run.count + 1).start();
  return run.count;
}

// What a command can do to the other clients on its shared link, and whether it may be sent again.
import type { Command } from '../../commands/command.js';
import { commandNames } from '../../commands/table.js';
import type { Request } from '../../resp/request.js';
import { cannotBlock as runsAsScript } from '../../upstream/emulation/gaps.js';
import type { Topology } from '../../upstream/routing.js';

/** How a command can hold its link up: by running for long, or by waiting out a write pause. */
export type HoldUp = 'script' | 'write' | undefined;

const RUNS_SCRIPT = /^(eval|fcall)/;
const IS_REPLICATED = /^(s?publish|script\|(load|flush)|function\|)/;
const ONLY_ASKS = /^(ping|echo|time|role|lastsave|command(\|.*)?)$/;

// By `Command.id`, since these are looked up for every request.
const holdUps = commandNames.map((name) =>
  RUNS_SCRIPT.test(name) ? 'script' : IS_REPLICATED.test(name) ? 'write' : undefined,
);
const onlyAsks = commandNames.map((name) => ONLY_ASKS.test(name));

export function holdUpBy(command: Command, request: Request, { nodes }: Topology): HoldUp {
  const { id, access } = command;
  if (holdUps[id] || (access !== 'read' && access !== 'none')) return holdUps[id] ?? 'write';
  // A write pause stops a script, and so a read that an old server runs as one.
  return nodes.some((node) => runsAsScript(node, command, request.args)) ? 'write' : undefined;
}

export const hasNoEffect = ({ id, access }: Command): boolean => access === 'read' || onlyAsks[id]!;

import { type Bytes, error } from '../../../resp/encode.js';
import type { Args, Command } from '../../command.js';
import { commandNames, CommandTable } from '../../table.js';
import { argumentsFor, digestOf, rewriteFor } from '../client-scripts/rewrite.js';
import { type Emulations, newCommand, newSyntax, type Plan, type Server } from '../emulation.js';
import { inClientsTerms } from '../script-errors.js';
import { option } from '../sign.js';

/** No script has this digest, so the server checks the arguments and then says NOSCRIPT. */
export const UNKNOWN_DIGEST = '0'.repeat(40);

const table = new CommandTable();
const NO_SCRIPT = error('NOSCRIPT No matching script. Please use EVAL.');

const onlyReads = ({ access, carrier }: Command): boolean =>
  access === 'read' && carrier === 'shared';

const betweenSpaces = (names: readonly string[]): Bytes => ` ${names.join(' ')} `;

/** What lua/read-only.lua lets through without asking the server. */
const HARMLESS = betweenSpaces([
  ...commandNames.filter((name) => onlyReads(table.find(name))),
  ...['echo', 'info', 'memory', 'object', 'ping', 'pubsub', 'select', 'time', 'xinfo'],
]);

function readOnly(body: Bytes, args: Args, server: Server): Plan {
  const digest = digestOf(body);
  const rewritten = rewriteFor(args, { body, digest }, server, true)!;
  const writes = [...server.gaps.keys()].filter((name) => table.find(name).access === 'write');
  const added = [...rewritten.given(server), betweenSpaces(writes), HARMLESS];
  return {
    args: ['EVAL', rewritten.text, ...argumentsFor(args, added)],
    isScript: true,
    onError: (reply) => inClientsTerms(reply, rewritten.digest, digest),
  };
}

function readOnlyBySha(args: Args, server: Server): Plan {
  const body = server.scriptBody(args[1]!.toLowerCase());
  if (body !== undefined) return readOnly(body, args, server);
  return {
    args: ['EVALSHA', args[1]!.length === 40 ? UNKNOWN_DIGEST : '', ...args.slice(2)],
    onError: (reply) => (reply.startsWith('-NOSCRIPT') ? NO_SCRIPT : reply),
  };
}

export const scripting: Emulations = {
  eval_ro: newCommand('7.0', { plan: (args, server) => readOnly(args[1]!, args, server) }),
  evalsha_ro: newCommand('7.0', {
    plan: readOnlyBySha,
    cost: "Sends the script's text each time.",
  }),
  'script|flush': newSyntax(
    [['6.2', 'SYNC, ASYNC', option('sync async', { from: 2 }), (args) => args.length === 3]],
    { plan: (args) => ({ args: args.slice(0, 2) }) },
  ),
};

import { createHash } from 'node:crypto';
import { type Bytes, error } from '../../../resp/encode.js';
import type { Args, Command } from '../../command.js';
import { commandNames, CommandTable } from '../../table.js';
import { type Emulations, newCommand, newSyntax, type Plan, type Server } from '../emulation.js';
import { refuse, toInteger } from '../parse.js';
import { option } from '../sign.js';

const table = new CommandTable();
const NO_SCRIPT = error('NOSCRIPT No matching script. Please use EVAL.');
const WRITE_REFUSED =
  /(?:user_script:(\d+): )?(ERR Write commands are not allowed from read-only scripts\.)/;

const onlyReads = ({ access, carrier }: Command): boolean =>
  access === 'read' && carrier === 'shared';

/** What lua/read-only.lua lets through without asking the server. */
const HARMLESS = ` ${[
  ...commandNames.filter((name) => onlyReads(table.find(name))),
  ...['echo', 'info', 'memory', 'object', 'ping', 'pubsub', 'select', 'time', 'xinfo'],
].join(' ')} `;

/** The server names the script that it ran, which has the guard in front of the user's. */
function inUsersTerms(reply: Bytes, body: Bytes): Bytes {
  const sha = createHash('sha1').update(body, 'latin1').digest('hex');
  const [, line = '1', refusal] = WRITE_REFUSED.exec(reply) ?? [];
  if (refusal && reply.includes('user_script')) {
    return error(`${refusal} script: ${sha}, on @user_script:${line}.`);
  }
  return reply.replace(/(?<=call to f_| script: )[\da-f]{40}/, sha);
}

function readOnly(body: Bytes, args: Args): Plan {
  const keys = toInteger(args[2]);
  if (keys > args.length - 3) refuse("Number of keys can't be greater than number of args");
  return {
    script: 'read-only',
    userScript: body,
    args: [...args.slice(2), HARMLESS],
    onError: (reply) => inUsersTerms(reply, body),
  };
}

function readOnlyBySha(args: Args, server: Server): Plan {
  const body = server.scriptBody(args[1]!.toLowerCase());
  if (body !== undefined) return readOnly(body, args);
  // No script has this digest, so the server checks the arguments and then says NOSCRIPT.
  const unknown = args[1]!.length === 40 ? '0'.repeat(40) : '';
  return {
    args: ['EVALSHA', unknown, ...args.slice(2)],
    onError: (reply) => (reply.startsWith('-NOSCRIPT') ? NO_SCRIPT : reply),
  };
}

export const scripting: Emulations = {
  eval_ro: newCommand('7.0', (args) => readOnly(args[1]!, args)),
  evalsha_ro: newCommand('7.0', readOnlyBySha, { cost: "Sends the script's text each time." }),
  'script|flush': newSyntax(
    [['6.2', 'SYNC, ASYNC', option('sync async', { from: 2 }), (args) => args.length === 3]],
    (args) => ({
      args: args.slice(0, 2),
    }),
  ),
};

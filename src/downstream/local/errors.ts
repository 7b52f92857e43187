import type { Args, Command } from '../../commands/command.js';
import { type Bytes, error } from '../../resp/encode.js';

const LONGEST_QUOTE = 128;

export const SYNTAX_ERROR = error('ERR syntax error');
export const NOT_AN_INTEGER = error('ERR value is not an integer or out of range');
export const HELLO_NEEDS_AUTH = error(
  'NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH ' +
    '<user> <pass> option can be used to authenticate the client and select the RESP protocol ' +
    'version at the same time',
);
/** Some clients fall back to RESP2 on NOPROTO, and others only on "unknown command 'HELLO". */
export const NO_RESP3 = error(
  "NOPROTO unsupported protocol version: unknown command 'HELLO 3' under Trackside's --no-resp3",
);

export const arityError = ({ name }: Command): Bytes =>
  error(`ERR wrong number of arguments for '${name}' command`);

export const fitsArity = ({ arity }: Command, count: number): boolean =>
  arity < 0 ? count >= -arity : count === arity;

export function unknownCommand([name = '', ...args]: Args): Bytes {
  let shown = '';
  for (const arg of args) {
    if (shown.length >= LONGEST_QUOTE) break;
    shown += `'${arg.slice(0, LONGEST_QUOTE - shown.length)}' `;
  }
  const quoted = name.slice(0, LONGEST_QUOTE);
  return error(`ERR unknown command '${quoted}', with args beginning with: ${shown}`);
}

export const unknownSubcommand = (name: Bytes): Bytes =>
  error(`ERR unknown subcommand '${name.slice(0, LONGEST_QUOTE)}'. Try CLIENT HELP.`);

export const switchedOff = (command: string, flag: string): Bytes =>
  error(`ERR Trackside: ${command} is switched off by --no-${flag}`);

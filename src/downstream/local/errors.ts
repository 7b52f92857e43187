import type { Command } from '../../commands/command.js';
import { type Bytes, error } from '../../resp/encode.js';

export const SYNTAX_ERROR = error('ERR syntax error');
export const NOT_AN_INTEGER = error('ERR value is not an integer or out of range');

export const arityError = ({ name }: Command): Bytes =>
  error(`ERR wrong number of arguments for '${name}' command`);

export const unknownSubcommand = (name: Bytes): Bytes =>
  error(`ERR unknown subcommand '${name.slice(0, 128)}'. Try CLIENT HELP.`);

export const switchedOff = (command: string, flag: string): Bytes =>
  error(`ERR Trackside: ${command} is switched off by --no-${flag}`);

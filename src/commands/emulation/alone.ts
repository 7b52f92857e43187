// A command's Lua as a script of its own.
// Sending the text each time, and never EVALSHA, makes a flushed script cache harmless.
import type { Bytes } from '../../resp/encode.js';
import type { Args, Command } from '../command.js';
import { type Server, versionNumber } from './emulation.js';
import { codeOf, librariesFor, type Lua, SIGNATURE, withNames } from './lua-text.js';

/** Redis 3.2 corrupts its AOF if a script inside MULTI has its effects replicated. */
const EFFECTS_WORK_IN_MULTI = versionNumber('4.0');

const scripts = new Map<string, Lua>();

/**
 * A script that writes has its effects replicated, not its text, wherever that can be. Replicas and
 * the AOF then get the same result whenever they run it.
 */
export function toEval(script: string, command: Command, args: Args, server: Server): Args {
  const { isCluster, isInMulti, version } = server;
  const writes = command.access === 'write';
  const isVerbatim = writes && isInMulti && version < EFFECTS_WORK_IN_MULTI;
  const key = `${command.name} ${isCluster} ${isVerbatim}`;
  let lua = scripts.get(key);
  if (!lua) {
    const request = `local name,args='${command.name.split('|')[0]}',ARGV`;
    const code = `${librariesFor([script])} ${request} ${codeOf(`commands/${script}`)}`;
    const { text, given } = withNames(code, { isAlone: true, isCluster, isVerbatim });
    const start = writes && !isVerbatim ? 'redis.replicate_commands()' : '';
    scripts.set(key, (lua = { text: SIGNATURE + start + text, given }));
  }
  const keys = command.keys(args);
  return ['EVAL', lua.text, String(keys.length), ...keys, ...args, ...lua.given(server)];
}

export const isEvalDenied = (reply: Bytes): boolean =>
  /^-(ERR unknown command|NOPERM .* to run the) ['`]eval['`]/i.test(reply);

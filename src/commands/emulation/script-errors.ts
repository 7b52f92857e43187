// A script's errors in the words of Redis 7.0.
import { type Bytes, error, lineOf } from '../../resp/encode.js';

/** An older server puts this ahead of the errors that stop a call before it runs. */
const CALLERS_LINE = /^@user_script: \d+: -?/;
/** Before Redis 6.2 a space is added at the end. One message may end in a space of its own. */
const WRAPPING =
  /^ERR Error running script \(call to f_\w+\): @(\w+):(\d+): (.*?)(?<!Unsupported option) ?$/s;
const WRAPPING_SINCE_7 = / script: [\da-f]{40}, on @user_script:\d+\.$/;

/** What a command can answer. A script's own `error('MOVED …')` must not pass for a redirection. */
const CODE =
  /^(ERR|WRONGTYPE|NOGROUP|BUSYGROUP|BUSYKEY|INVALIDOBJ|OOM|READONLY|MISCONF|NOREPLICAS) /;

const REWORDED = new Map([
  ['Unknown Redis command called from Lua script', 'Unknown Redis command called from script'],
  [
    'Wrong number of args calling Redis command From Lua script',
    'Wrong number of args calling Redis command from script',
  ],
  [
    'Lua redis() command arguments must be strings or integers',
    'Lua redis lib command arguments must be strings or integers',
  ],
  [
    'This Redis command is not allowed from scripts',
    'This Redis command is not allowed from script',
  ],
]);

/** The message that an older server wrapped, with its code. */
function innerError(inner: string): string {
  const message = CALLERS_LINE.test(inner) ? inner.replace(CALLERS_LINE, '').trimEnd() : inner;
  if (message.startsWith('The user executing the script')) return `NOPERM ${message}`;
  if (message.startsWith('TRYAGAIN Multiple keys')) return message;
  return CODE.test(message) ? message : `ERR ${REWORDED.get(message) ?? message}`;
}

/** The error of a command that ran as a script of its own, without the script's words around it. */
export function unwrapError(reply: Bytes): Bytes {
  const line = lineOf(reply);
  const inner = WRAPPING.exec(line)?.[3] ?? (CALLERS_LINE.test(line) ? line : undefined);
  return error(inner === undefined ? line.replace(WRAPPING_SINCE_7, '') : innerError(inner));
}

/** The error of a rewritten script, as Redis 7.0 gives it for the client's own. */
export function inClientsTerms(reply: Bytes, sent: Bytes, digest: Bytes): Bytes {
  const [, source, line, inner] = WRAPPING.exec(lineOf(reply)) ?? [];
  if (inner === undefined) return reply.replace(sent, digest);
  // The server's own Lua reports an undeclared name, and then the line is in the message.
  const place = source === 'user_script' ? line : (/^user_script:(\d+):/.exec(inner)?.[1] ?? 1);
  const message = innerError(inner).replace(/^(NOPERM|(?=TRYAGAIN)) ?/, 'ERR ');
  return error(`${message} script: ${digest}, on @user_script:${place}.`);
}

// From a request that the server lacks to the one that is sent, and from its reply back.
import { type Bytes, error, isError, lineOf, type Protocol } from '../../resp/encode.js';
import type { Args, Command } from '../command.js';
import type { Emulation, Plan, Server } from './emulation.js';
import { isEvalDenied, toEval } from './alone.js';
import { Refusal } from './parse.js';
import type { Harm } from './refusals.js';
import { unwrapError } from './script-errors.js';
import { shows } from './sign.js';

export interface Translation {
  readonly args: Args;
  /** A script answers at once, even when it stands for a blocking command. */
  readonly isScript: boolean;
  /** Gives the real command's reply, in the protocol of the link that this one came on. */
  restore(reply: Bytes, protocol: Protocol): Bytes;
}

/** These say why the server runs nothing at all, which comes ahead of any fault in a request. */
const UNAVAILABLE = /^-(NOAUTH|BUSY|LOADING|MASTERDOWN|EXECABORT) /;

/** The stand-in keeps the request's place in a pipeline, and is queued or not as it would be. */
const refusing = (standIn: Args, reply: Bytes): Plan => ({
  args: standIn,
  finish: () => reply,
  onError: (own) => (UNAVAILABLE.test(own) ? own : reply),
});

const fits = (arity: number, args: Args): boolean =>
  arity > 0 ? args.length === arity : args.length >= -arity;

function planFor(emulation: Emulation, command: Command, args: Args, server: Server): Plan {
  const { arity, name } = command;
  // A wrong arity aborts a transaction, so this stand-in has a wrong arity too.
  if (!fits(arity, args)) {
    return refusing(['ECHO'], error(`ERR wrong number of arguments for '${name}' command`));
  }
  try {
    const { plan, script, finish } = emulation;
    return (
      plan?.(args, server) ?? {
        args: toEval(script!, command, args, server),
        isScript: true,
        finish: finish && ((reply) => finish(reply, server)),
        onError: unwrapError,
      }
    );
  } catch (thrown) {
    if (thrown instanceof Refusal) return refusing(['PING'], thrown.reply);
    throw thrown;
  }
}

function scriptsNeeded(
  { additions }: Emulation,
  { name }: Command,
  args: Args,
  reply: Bytes,
): Bytes {
  const { since, syntax } = additions.findLast(({ isUsed }) => isUsed(args))!;
  const what = name.replace('|', ' ').toUpperCase() + (syntax ? ` with ${syntax}` : '');
  return error(
    `ERR Trackside: ${what} needs Redis ${since}, or else an upstream that allows EVAL. ` +
      `It said: ${lineOf(reply)
        .slice(0, 128)
        .replace(/, with args.*/, '')}`,
  );
}

/** Gives nothing unless the request would do this harm. */
export function prevent(harm: Harm, { arity }: Command, args: Args): Translation | undefined {
  const refusal = fits(arity, args) && shows(harm.sign, args) ? harm.refusal(args) : undefined;
  if (refusal === undefined) return undefined;
  const restore = (own: Bytes): Bytes => (UNAVAILABLE.test(own) ? own : error(`ERR ${refusal}`));
  return { args: ['PING'], isScript: false, restore };
}

/** Gives nothing if the request uses only what the server has. */
export function translate(command: Command, args: Args, server: Server): Translation | undefined {
  const emulation = server.gaps.get(command.name);
  if (!emulation?.additions.some(({ isUsed }) => isUsed(args))) return undefined;
  const plan = planFor(emulation, command, args, server);
  const { isScript = false, finish, onError } = plan;
  return {
    args: plan.args,
    isScript,
    restore(reply, protocol) {
      if (isError(reply)) {
        if (isScript && isEvalDenied(reply)) return scriptsNeeded(emulation, command, args, reply);
        return onError?.(reply) ?? reply;
      }
      if (!isScript && !finish) return reply;
      const real = finish?.(reply) ?? reply;
      return protocol === 3 ? command.toResp3(real, { args }) : real;
    },
  };
}

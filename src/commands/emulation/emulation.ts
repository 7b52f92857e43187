// The vocabulary for running a command on a server that lacks it. Each request becomes exactly one
// older request, a plain command or a script, so it is atomic and takes one place inside MULTI.
import type { Bytes } from '../../resp/encode.js';
import type { Args } from '../command.js';
import { ALWAYS, shows, type Sign } from './sign.js';

/** What a plan may depend on, besides the request. */
export interface Server {
  /** As `versionNumber` gives it. */
  readonly version: number;
  readonly isCluster: boolean;
  readonly database: number;
  readonly isInMulti: boolean;
  /** The server's time, given only when its scripts are replicated as text and may not ask. */
  readonly givenTime: number | undefined;
  /** The commands and subcommands that are emulated on it, by name. */
  readonly gaps: ReadonlyMap<string, Emulation>;
  scriptBody(sha: Bytes): Bytes | undefined;
}

/** The request to send instead, and how to turn its reply into the real command's. */
export interface Plan {
  /** An older command, or with `script` the arguments that follow EVAL's body. */
  readonly args: Args;
  /** The name of a file in lua/. */
  readonly script?: string;
  /** The user's own Lua, which runs after the file's. */
  readonly userScript?: Bytes;
  /** Gives the reply in RESP2. It sees no errors. By default the reply is the real one already. */
  readonly finish?: (reply: Bytes) => Bytes;
  readonly onError?: (reply: Bytes) => Bytes;
}

/** A command, or some of its syntax, and the version of Redis that brought it. */
export interface Addition {
  readonly since: string;
  /** Missing for a whole command. */
  readonly syntax?: string;
  readonly sign: Sign;
  /** Sees the request before anything has checked it. */
  readonly isUsed: (args: Args) => boolean;
}

export interface Emulation {
  readonly additions: readonly Addition[];
  /** The oldest server that it can run on. By default Redis 3.2. */
  readonly needs?: string;
  /** For the manual, where the complexity is worse than Redis's. */
  readonly cost?: string;
  /** Sees only requests of the right arity. Throws a `Refusal` for bad arguments. */
  readonly plan: (args: Args, server: Server) => Plan;
}

export type Emulations = Readonly<Record<string, Emulation>>;

type More = Pick<Emulation, 'needs' | 'cost'>;

/** `isMeant` rules out what only looks like the syntax, such as a member that spells an option. */
export const addition = (
  since: string,
  syntax?: string,
  sign = ALWAYS,
  isMeant?: Addition['isUsed'],
): Addition => ({
  since,
  syntax,
  sign,
  isUsed: (args) => shows(sign, args) && (isMeant?.(args) ?? true),
});

export const newCommand = (since: string, plan: Emulation['plan'], more?: More): Emulation => ({
  additions: [addition(since)],
  plan,
  ...more,
});

export const newSyntax = (
  additions: readonly Readonly<Parameters<typeof addition>>[],
  plan: Emulation['plan'],
  more?: More,
): Emulation => ({
  additions: additions.map((parts) => addition(...parts)),
  plan,
  ...more,
});

export const lua = (script: string, keys: Args, values: Args, finish?: Plan['finish']): Plan => ({
  script,
  args: [String(keys.length), ...keys, ...values],
  finish,
});

/** A number that compares as the versions do: 60206 for 6.2.6. Zero for anything else. */
export function versionNumber(version: string | undefined): number {
  const [, major = 0, minor = 0, patch = 0] =
    /^(\d+)(?:\.(\d+))?(?:\.(\d+))?/.exec(version ?? '') ?? [];
  return Number(major) * 10_000 + Math.min(Number(minor), 99) * 100 + Math.min(Number(patch), 99);
}

// The vocabulary for running a command on a server that lacks it. Each request becomes exactly one
// older request, a plain command or a script, so it is atomic and takes one place inside MULTI.
import type { Bytes } from '../../resp/encode.js';
import type { Args } from '../command.js';
import { ALWAYS, shows, type Sign } from './sign.js';

/** It starts as the proxy's own channels do, so that pattern subscribers are not shown it. */
export const SHARD_PREFIX = '__trackside__:shard:';

/** What a plan may depend on, besides the request. */
export interface Server {
  /** As `versionNumber` gives it. */
  readonly version: number;
  readonly isCluster: boolean;
  readonly database: number;
  readonly isInMulti: boolean;
  /** The server's clock minus the proxy's, in milliseconds. */
  readonly clockOffset: number;
  /** The commands and subcommands that are emulated on it, by name. */
  readonly gaps: ReadonlyMap<string, Emulation>;
  scriptBody(sha: Bytes): Bytes | undefined;
}

/** The request to send instead, and how to turn its reply into the real command's. */
export interface Plan {
  readonly args: Args;
  readonly isScript?: boolean;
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
  /** The file in lua/commands/ that has its rules, and runs it where `plan` gives nothing. */
  readonly script?: string;
  /** Redis 7.0 does not let a script call it. */
  readonly isDeniedInScripts?: boolean;
  /** Turns the script's reply into the real one, in RESP2, where Lua cannot give that. */
  readonly finish?: (reply: Bytes, server: Server) => Bytes;
  /**
   * One older command that does the same, where there is one. It sees only requests of the right
   * arity. Without a `script` it always gives a plan, or throws a `Refusal`.
   */
  readonly plan?: (args: Args, server: Server) => Plan | undefined;
}

export type Emulations = Readonly<Record<string, Emulation>>;

type How = Omit<Emulation, 'additions'>;

/** `isMeant` rules out what only looks like the syntax, such as a member that spells an option. */
const addition = (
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

export const newSyntax = (
  additions: readonly Readonly<Parameters<typeof addition>>[],
  how: How,
): Emulation => ({ additions: additions.map((parts) => addition(...parts)), ...how });

export const newCommand = (since: string, how: How): Emulation => newSyntax([[since]], how);

/** A number that compares as the versions do: 60206 for 6.2.6. Zero for anything else. */
export function versionNumber(version: string | undefined): number {
  const [, major = 0, minor = 0, patch = 0] =
    /^(\d+)(?:\.(\d+))?(?:\.(\d+))?/.exec(version ?? '') ?? [];
  return Number(major) * 10_000 + Math.min(Number(minor), 99) * 100 + Math.min(Number(patch), 99);
}

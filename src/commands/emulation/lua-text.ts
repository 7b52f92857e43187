// The files in lua/ as text for the server. A file in lua/commands/ is the body of a function of
// `name`, in lower case, and `args`, the whole request. It gives the Lua value that Redis 7.0 would,
// so the same code answers a client's request and a call inside a client's script.
import { readFileSync } from 'node:fs';
import type { Bytes } from '../../resp/encode.js';
import type { Args } from '../command.js';
import { type Server, SHARD_PREFIX } from './emulation.js';

export const LUA_FOLDER = new URL('../lua/', import.meta.url);

/** Every script of the proxy's starts with this, which shows in SLOWLOG and to a further tier. */
export const SIGNATURE = '--[[trackside]]';

const LARGEST_SEED = 2 ** 31 - 2;

/** A string, or a space that stands beside punctuation. */
const STRING_OR_SPARE_SPACE = /('[^']*'|"[^"]*")|(?<=[,=(){}+*/%<>^]) | (?=[,=(){}+*/%<>^~])/g;

const files = new Map<string, { code: Bytes; uses: readonly string[] }>();

/** On one line, so that a client's script behind it keeps its line numbers. */
function read(name: string) {
  let file = files.get(name);
  if (!file) {
    const source = readFileSync(new URL(`${name}.lua`, LUA_FOLDER), 'latin1');
    const lines = source.split('\n').map((line) => line.trim());
    const code = lines.filter((line) => line && !line.startsWith('--')).join(' ');
    const uses = /^-- uses: (.*)$/m.exec(source)?.[1]?.split(', ') ?? [];
    files.set(name, (file = { code: code.replace(STRING_OR_SPARE_SPACE, '$1'), uses }));
  }
  return file;
}

export const codeOf = (name: string): Bytes => read(name).code;

/** The files in lua/lib/ that these commands' `-- uses:` lines lead to, each after its own. */
export function librariesFor(scripts: Iterable<string>): Bytes {
  const libraries = new Set<string>();
  const gather = (name: string): void => {
    for (const library of read(name).uses) {
      gather(`lib/${library}`);
      libraries.add(`lib/${library}`);
    }
  };
  for (const script of scripts) gather(`commands/${script}`);
  return [...libraries].map(codeOf).join(' ');
}

export interface Setting {
  /** The command is the whole script, so its reply goes to the proxy. */
  readonly isAlone: boolean;
  readonly isCluster: boolean;
  /** The script is replicated as text, so it is given the time. */
  readonly isVerbatim: boolean;
}

/** What a script cannot find out, or would find different in a replay. */
const GIVEN = {
  givenDatabase: ({ database }: Server) => database,
  givenSeed: () => 1 + Math.floor(Math.random() * LARGEST_SEED),
  givenTime: ({ clockOffset }: Server) => Math.round(Date.now() + clockOffset),
};

export interface Lua {
  readonly text: Bytes;
  /** Arguments to add behind the request's own, which the text takes off again. */
  readonly given: (server: Server) => Args;
}

/** Declares, ahead of the code, those of the proxy's names that it uses. */
export function withNames(code: Bytes, { isAlone, isCluster, isVerbatim }: Setting): Lua {
  const fixed = {
    isAlone,
    isCluster,
    shardPrefix: `'${SHARD_PREFIX}'`,
    ...(isVerbatim ? {} : { givenTime: false }),
  };
  const given = Object.entries(GIVEN).filter(([name]) => !(name in fixed) && code.includes(name));
  const declarations = [
    ...Object.entries(fixed).filter(([name]) => code.includes(name)),
    ...given.map(([name]) => [name, 'tonumber(table.remove(ARGV))']).reverse(),
  ];
  return {
    text: declarations.map(([name, value]) => `local ${name}=${value} `).join('') + code,
    given: (server) => given.map(([, valueFor]) => String(valueFor(server))),
  };
}

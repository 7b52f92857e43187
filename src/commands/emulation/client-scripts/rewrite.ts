// Rewrites a client's script so that it can call what its server lacks. Only the calls that may name
// something newer are touched: `redis.call(…)` becomes `__trackside(redis.call, 7)(…)`, with its line.
// The Lua for just those commands goes ahead, on the first line, so every line keeps its number.
import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { type Bytes, detach } from '../../../resp/encode.js';
import { word } from '../../arguments.js';
import type { Args } from '../../command.js';
import { CommandTable } from '../../table.js';
import { type Emulation, newCommand, type Server, versionNumber } from '../emulation.js';
import { codeOf, librariesFor, type Lua, SIGNATURE, withNames } from '../lua-text.js';
import { parseInteger } from '../parse.js';
import { anyOf } from '../sign.js';
import { mayName, mayNeed, type Needs, scriptGaps, surelyNeeds } from './needs.js';
import { type Span, usesIn } from './uses.js';

/** Parsing a longer script would hold up every client. */
const LONGEST_SCRIPT = 512 * 1024;
const REMEMBERED_BYTES = 16 * 1024 * 1024;
const ENTRY_BYTES = 512;
/** An older server replicates a script as text. Switching that would change the order of SMEMBERS. */
const REPLICATES_EFFECTS = versionNumber('5.0');
const FOLLOW_SELECT = newCommand('7.0', { script: 'select' });

export interface Rewritten extends Lua {
  readonly digest: Bytes;
  /** The text itself has something newer, and not only what might come from elsewhere. */
  readonly isSurelyNeeded: boolean;
  /** The commands that it has only because an argument may name them. */
  readonly namedByArguments: ReadonlySet<string>;
}

export interface ClientScript {
  readonly body: Bytes;
  readonly digest: Bytes;
}

type Target = Pick<Server, 'version' | 'isCluster' | 'gaps'>;

const table = new CommandTable();
const remembered = new LRUCache<string, { readonly rewritten: Rewritten | undefined }>({
  maxSize: REMEMBERED_BYTES,
  sizeCalculation: ({ rewritten }) => ENTRY_BYTES + (rewritten?.text.length ?? 0),
});

export const digestOf = (body: Bytes): Bytes =>
  createHash('sha1').update(body, 'latin1').digest('hex');

const commandOf = (name: string) => table.resolve(table.find(name.split('|')[0]!), name.split('|'));

/** One line of gapOf, which client-script.lua describes. Lua counts places from 1. */
function gapTest([fullName, { script, additions }]: [string, Emulation]): string {
  const [name, subcommand] = fullName.split('|');
  const { least, mark } = anyOf(additions.map(({ sign }) => sign));
  const marks = mark
    ? `,${mark.from + 1},${Math.min(mark.to + 1, 2 ** 31)},{'${mark.patterns.join("','")}'}`
    : '';
  const andSubcommand = subcommand ? ` and tostring(subcommand):lower()=='${subcommand}'` : '';
  return `if name=='${name}'${andSubcommand} then return '${script}',${commandOf(fullName).arity},${least}${marks} end`;
}

/** The library is a function, so that a run which needs none of it does not pay for it. */
function preludeFor(needs: Needs): Bytes {
  const scripts = new Set([...needs.values()].map(({ script }) => script!));
  const functions = [...scripts].map(
    (script) => `['${script}']=function(name,args) ${codeOf(`commands/${script}`)} end`,
  );
  return [
    `local function gapOf(name,subcommand) ${[...needs].map(gapTest).join(' ')} end`,
    `local function library() ${librariesFor(scripts)} return {${functions.join(',')}} end`,
    codeOf('client-script'),
  ].join(' ');
}

function wrap(body: Bytes, called: readonly Span[], handedOn: readonly Span[]): Bytes {
  const insertions = [
    ...called.map(({ end, line }) => ({ at: end, text: `,${line})` })),
    ...handedOn.map(({ end }) => ({ at: end, text: ')' })),
    ...[...called, ...handedOn].map(({ start }) => ({ at: start, text: ' __trackside(' })),
  ].sort((a, b) => a.at - b.at);
  const pieces = insertions.map(
    ({ at, text }, index) => body.slice(insertions[index - 1]?.at, at) + text,
  );
  return pieces.join('') + body.slice(insertions.at(-1)?.at);
}

function build(
  body: Bytes,
  target: Target,
  isReadOnly: boolean,
  given?: ReadonlySet<string>,
): Rewritten | undefined {
  const isPlain = body.length > LONGEST_SCRIPT || body.startsWith(SIGNATURE);
  const { calls = [], handedOn = [], tailCalls = [] } = (isPlain ? undefined : usesIn(body)) ?? {};
  const gaps = [...scriptGaps(target.gaps)].filter(
    ([name]) => !isReadOnly || commandOf(name).access !== 'write',
  );
  const neededWith = (names: typeof given) =>
    gaps.filter((gap) => handedOn.length > 0 || calls.some((call) => mayNeed(call, gap, names)));
  const needed = neededWith(given);
  if (needed.length === 0 && !isReadOnly) return undefined;

  const needs = new Map(needed);
  if (needs.has('copy')) needs.set('select', FOLLOW_SELECT);
  // The guard of a read-only script stands in for every call, and would hide their lines.
  const called = calls.filter(
    (call) =>
      isReadOnly ||
      needed.some((gap) => mayNeed(call, gap, given)) ||
      (needs.has('copy') && mayName(call, 'select')),
  );
  const prelude = withNames(preludeFor(needs), {
    isAlone: false,
    isCluster: target.isCluster,
    isVerbatim: !isReadOnly && target.version < REPLICATES_EFFECTS,
  });
  const text = [
    `${SIGNATURE}local __trackside=loadstring`,
    isReadOnly ? codeOf('read-only') : '',
    `__trackside=(function(redis,loadstring) ${prelude.text} end)(redis,__trackside)`,
    // Inside a function, the script may still declare as many names as Lua allows.
    `return(function() ${wrap(body, handedOn.length > 0 ? [...called, ...tailCalls] : called, handedOn)}\nend)()`,
  ].join(' ');
  const anyway = new Map(neededWith(new Set()));
  return {
    text: detach(text),
    given: prelude.given,
    digest: digestOf(text),
    isSurelyNeeded: calls.some((call) => surelyNeeds(call, needs)),
    namedByArguments: new Set(
      needed.filter(([name]) => !anyway.has(name)).map(([name]) => name.split('|')[0]!),
    ),
  };
}

function recall(
  { body, digest }: ClientScript,
  target: Target,
  isReadOnly: boolean,
  given?: readonly string[],
): Rewritten | undefined {
  const key = `${digest} ${target.version} ${target.isCluster} ${isReadOnly} ${given?.join()}`;
  let entry = remembered.get(key);
  if (!entry) {
    entry = { rewritten: build(body, target, isReadOnly, given && new Set(given)) };
    remembered.set(detach(key), entry);
  }
  return entry.rewritten;
}

/** The form to keep on the server, which serves any arguments. Nothing if it goes untouched. */
export const rewrite = (script: ClientScript, target: Target): Rewritten | undefined =>
  recall(script, target, false);

/** The form to send as text with one request. It leaves out what these arguments do not name. */
export function rewriteFor(
  args: Args,
  script: ClientScript,
  target: Target,
  isReadOnly = false,
): Rewritten | undefined {
  const whole = recall(script, target, isReadOnly);
  if (!whole?.namedByArguments.size) return whole;
  const given = new Set(
    args.map((each) => word(each)).filter((name) => whole.namedByArguments.has(name)),
  );
  return recall(script, target, isReadOnly, [...given].sort());
}

/** What follows the script in a request. More arguments would put a wrong number of keys right. */
export function argumentsFor(args: Args, added: Args): Args {
  const keys = parseInteger(args[2]);
  return [...args.slice(2), ...(keys !== undefined && keys <= args.length - 3 ? added : [])];
}

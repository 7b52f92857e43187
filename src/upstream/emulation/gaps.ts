// What one node lacks. It goes by the version, which is read again at each new contact. A trial
// would mislead: old servers accept unknown options on an absent key, and a command that the
// version should have was renamed away on purpose.
import type { Args, Command } from '../../commands/command.js';
import { type Server, versionNumber } from '../../commands/emulation/emulation.js';
import { listing } from '../../commands/emulation/listing.js';
import { type Harm, harmsOf } from '../../commands/emulation/refusals.js';
import { anyOf, type Sign } from '../../commands/emulation/sign.js';
import { gapsOf } from '../../commands/emulation/table.js';
import { translate } from '../../commands/emulation/translate.js';
import { commandNames } from '../../commands/table.js';
import type { Settings } from '../../config/settings.js';
import { isLookAlike } from '../health/look-alike.js';
import type { Facts } from '../health/probe.js';
import type { UpstreamNode } from '../exchange.js';

export interface NodeGaps extends Pick<Server, 'version' | 'isCluster' | 'gaps'> {
  readonly harms: ReadonlyMap<string, Harm>;
  /** By `Command.id`. A request that shows none of its command's signs goes untouched. */
  readonly signs: readonly (readonly Sign[] | undefined)[];
}

const known = new WeakMap<Facts, NodeGaps | undefined>();

const infoOf = ({ info, infoFromClient }: Facts) =>
  info.size > 0 ? info : (infoFromClient ?? info);

/** The version to emulate for, or nothing if commands are to go untouched. */
export function emulatedVersion(
  { polyfill, upstreamVersion }: Pick<Settings, 'polyfill' | 'upstreamVersion'>,
  facts: Facts,
): string | undefined {
  if (!polyfill) return undefined;
  // Another Trackside emulates too, and can cache a command only if it sees the real one.
  const info = infoOf(facts);
  const isLeftAlone = info.get('trackside_polyfill') === '1' || isLookAlike({ ...facts, info });
  const reported = isLeftAlone ? undefined : info.get('redis_version');
  return upstreamVersion || reported;
}

function signsOf(name: string, gaps: Server['gaps'], harm: Harm | undefined): Sign[] | undefined {
  const added = gaps.get(name)?.additions.map(({ sign }) => sign);
  const signs = [added && anyOf(added), harm?.sign].filter((sign) => !!sign);
  return signs.length > 0 ? signs : undefined;
}

function find(settings: Settings, facts: Facts): NodeGaps | undefined {
  const info = infoOf(facts);
  const version = emulatedVersion(settings, facts);
  const gaps = gapsOf(version);
  if (gaps.size === 0) return undefined;
  const harms = harmsOf(version!);
  const all = new Map([...gaps, ...Object.entries(listing)]);
  return {
    version: versionNumber(version),
    isCluster: info.get('cluster_enabled') === '1',
    gaps: all,
    harms,
    signs: commandNames.map((name) => signsOf(name, all, harms.get(name))),
  };
}

/** Gives nothing if the node lacks nothing, or has not been probed. */
export function gapsAt({ facts, context }: UpstreamNode): NodeGaps | undefined {
  if (!facts) return undefined;
  if (!known.has(facts)) known.set(facts, find(context.settings, facts));
  return known.get(facts);
}

/** Whether this node runs a blocking command as a script, which gives up at once. */
export function cannotBlock(node: UpstreamNode | undefined, command: Command, args: Args): boolean {
  const gaps = node && gapsAt(node);
  if (!gaps) return false;
  const server = {
    ...gaps,
    database: 0,
    isInMulti: false,
    clockOffset: 0,
    scriptBody: () => undefined,
  };
  return translate(command, args, server)?.isScript ?? false;
}

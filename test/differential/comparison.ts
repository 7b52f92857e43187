// Runs one workload on two sides, step by step, and compares what their clients receive.
import { isQuirk } from '../commands/quirks.js';
import { resultsOf } from '../commands/replies.js';
import { KEYS, type Request, show } from '../commands/requests.js';
import { commandFor } from '../commands/walk.js';
import { type Invalidation, type Mode, MODES, type Side, TRACKERS } from './side.js';
import type { Burst, Step, Workload } from './steps.js';

const RECENT_STEPS = 5;
const MAX_FAULTS = 5;

export interface Outcome {
  /** Wrong replies, and invalidations that were missing or too early. */
  faults: string[];
  requests: number;
  /** Invalidations that the oracle sent: one for each key and tracker. */
  native: number;
  /** Those that only the subject sent. */
  extra: number;
  extraByMode: Map<string, number>;
  /** By the commands of the step that can write. */
  extraByCause: Map<string, number>;
}

export interface Pairing {
  oracle: Side;
  subject: Side;
  oracleVersion: string;
  upstreamVersion: string;
}

const isBroadcast = (mode: Mode) => mode.options?.includes('BCAST');
const nameOf = ({ sender }: Burst) => (sender === 'outsider' ? sender : sender.name);
const describe = (step: Step) =>
  step.map((burst) => `[${nameOf(burst)}] ${burst.requests.map(show).join('; ')}`).join(' ');

function count(counts: Map<string, number>, name: string, amount: number): void {
  counts.set(name, (counts.get(name) ?? 0) + amount);
}

/** For each key that a connection read with tracking in this step, the numbers of those replies. */
function trackedReads(step: Step, mode: Mode): Map<string, number[]> {
  const requests = step
    .filter(({ sender, tracked }) => sender === mode && tracked)
    .flatMap((burst) => burst.requests);
  const multi = requests.findIndex(([name]) => name === 'MULTI');
  const reads = new Map<string, number[]>();
  requests.forEach((request, i) => {
    const command = commandFor(request);
    if (command.access !== 'read' && command.access !== 'script') return;
    const reply = multi >= 0 && i > multi ? requests.length : i + 1;
    for (const key of command.keys(request)) reads.set(key, [...(reads.get(key) ?? []), reply]);
  });
  return reads;
}

const lastFor = (key: string | null, invalidations: Invalidation[]) =>
  invalidations.findLast((invalidation) => invalidation.key === key || invalidation.key === null);

export class Comparison {
  private readonly recent: Step[] = [];
  private stepNumber = 0;
  private readonly outcome: Outcome = {
    faults: [],
    requests: 0,
    native: 0,
    extra: 0,
    extraByMode: new Map(),
    extraByCause: new Map(),
  };

  constructor(private readonly pairing: Pairing) {}

  async run(workload: Workload, steps: number): Promise<Outcome> {
    while (this.stepNumber++ < steps && this.outcome.faults.length < MAX_FAULTS) {
      const step = workload.next();
      if (this.recent.push(step) > RECENT_STEPS) this.recent.shift();
      if (await this.repliesMatch(step)) await this.compareInvalidations(step);
      else await this.startAfresh();
    }
    return this.outcome;
  }

  private both<T>(action: (side: Side) => Promise<T>): Promise<[T, T]> {
    return Promise.all([action(this.pairing.oracle), action(this.pairing.subject)]);
  }

  private fault(what: string): void {
    const history = this.recent.map(describe).join('\n  ');
    this.outcome.faults.push(`Step ${this.stepNumber}: ${what}, after\n  ${history}`);
  }

  private async repliesMatch(step: Step): Promise<boolean> {
    const { oracleVersion, upstreamVersion } = this.pairing;
    const leeway = { versionsDiffer: oracleVersion !== upstreamVersion };
    const queued: Request[] = [];
    let matched = true;
    for (const { sender, requests } of step) {
      const [expected, actual] = await this.both((side) => side.send(sender, requests));
      this.outcome.requests += requests.length;
      requests.forEach((request, i) => {
        if (expected[i] === '+QUEUED\r\n') queued.push(request);
        const theirs = resultsOf(expected[i]!, request, leeway, queued);
        const ours = resultsOf(actual[i]!, request, leeway, queued);
        const at = theirs.findIndex((part, n) => part.text !== ours[n]?.text);
        if (!matched || at < 0) return;
        matched = false;
        const [modern, old] = [theirs[at]!, ours[at]!];
        if (isQuirk(upstreamVersion, modern.request, old.raw, modern.raw)) return;
        const replies = JSON.stringify({ expected: modern.raw, actual: old.raw });
        this.fault(`a wrong reply to ${show(modern.request)}: ${replies}`);
      });
    }
    return matched;
  }

  /** After different replies the two sides may hold different data. */
  private async startAfresh(): Promise<void> {
    await this.both((side) => side.send(MODES[0]!, [['FLUSHALL']]));
    await this.both((side) => side.collect());
  }

  private async compareInvalidations(step: Step): Promise<void> {
    const [oracle, subject] = await this.both((side) => side.collect());
    const rereads = new Map<Mode, string[]>();
    for (const mode of TRACKERS) {
      const [native, sent] = [oracle.get(mode)!, subject.get(mode)!];
      const reads = isBroadcast(mode) ? new Map<string, number[]>() : trackedReads(step, mode);
      this.checkNoneMissing(mode, native, sent, reads);
      this.countExtras(step, mode, native, sent);
      if (isBroadcast(mode)) continue;
      const dropped = KEYS.filter((key) => {
        const last = lastFor(key, sent);
        if (!last) return false;
        const lastRead = reads.get(key)?.at(-1);
        return lastRead === undefined ? !lastFor(key, native) : last.after >= lastRead;
      });
      if (dropped.length > 0) rereads.set(mode, dropped);
    }
    if (rereads.size > 0) await this.reread(rereads);
  }

  private checkNoneMissing(
    mode: Mode,
    native: Invalidation[],
    sent: Invalidation[],
    reads: Map<string, number[]>,
  ): void {
    for (const { key, after } of native) {
      const last = lastFor(key, sent);
      const cancelled = key === null ? undefined : reads.get(key)?.findLast((n) => n <= after);
      const what = `invalidation of ${JSON.stringify(key)} for ${mode.name}`;
      if (!last) this.fault(`a missing ${what}`);
      else if (last.after < (cancelled ?? 0)) this.fault(`an early ${what}`);
    }
  }

  private countExtras(step: Step, mode: Mode, native: Invalidation[], sent: Invalidation[]): void {
    const surplus = new Map<string | null, number>();
    for (const { key } of sent) surplus.set(key, (surplus.get(key) ?? 0) + 1);
    for (const { key } of native) surplus.set(key, (surplus.get(key) ?? 0) - 1);
    const extra = [...surplus.values()].reduce((sum, n) => sum + Math.max(n, 0), 0);
    this.outcome.native += native.length;
    if (extra === 0) return;
    const writers = step
      .flatMap(({ requests }) => requests.map(commandFor))
      .filter(({ access }) => access !== 'read' && access !== 'none');
    const cause = writers.length > 1 ? 'several writes' : (writers[0]?.name ?? 'no write');
    this.outcome.extra += extra;
    count(this.outcome.extraByMode, mode.name, extra);
    count(this.outcome.extraByCause, cause, extra);
  }

  /**
   * An extra invalidation ends tracking on one side only, so the oracle's next would seem to be
   * missing. Reading the key again on both sides, as a caching client would, evens them up.
   */
  private async reread(keysByMode: Map<Mode, string[]>): Promise<void> {
    for (const [mode, keys] of keysByMode) {
      const optIn = mode.caching === 'YES' ? [['CLIENT', 'CACHING', 'YES']] : [];
      await this.repliesMatch([
        { sender: mode, requests: [...optIn, ['EXISTS', ...keys]], tracked: true },
      ]);
    }
    const [oracle, subject] = await this.both((side) => side.collect());
    for (const mode of TRACKERS) this.countExtras([], mode, oracle.get(mode)!, subject.get(mode)!);
  }
}

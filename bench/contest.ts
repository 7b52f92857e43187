import { cpuMicroseconds } from './cpu.js';
import type { Load, Sample } from './load.js';
import { median, type Spread, spreadOf } from './statistics.js';

export interface Contender {
  name: string;
  port: number;
  /** The process whose CPU is counted: the proxy, or the server where there is none. */
  pid: number;
  /** In place of the contest's, where it speaks another protocol. */
  load?: Load;
  /** How many commands its server has run so far. */
  serverCommands?: () => Promise<number>;
  /** Wraps each round, to set it up or to check that it measured what it claims to. */
  around?: (round: () => Promise<void>) => Promise<void>;
}

export interface Contest {
  load: Load;
  subject: Contender;
  rival: Contender;
  /** Measured for comparison only. */
  others?: Contender[];
}

export interface Pace {
  rounds: number;
  seconds: number;
}

export interface Standing {
  name: string;
  perSecond: Spread;
  p50: number;
  p99: number;
  cpuMicroseconds: number;
  /** For each request. Not a number where they were not counted. */
  serverCommands: number;
}

export interface Outcome {
  /** The subject's rate over the rival's, taken round by round. */
  ratio: Spread;
  /** The subject, the rival, then the others. */
  standings: Standing[];
}

type Round = Sample & { cpu: number; commands: number };

const FIRST_REQUESTS = 2000;
const WARM_UP_ROUNDS = 2.5;

/** Contenders take turns, in alternating order, so that a noisy spell falls on all of them. */
export async function hold(
  { load, subject, rival, others = [] }: Contest,
  { rounds, seconds }: Pace,
  progress: (step: string) => void,
): Promise<Outcome> {
  const entrants = [];
  for (const contender of [subject, rival, ...others]) {
    progress(`warming up ${contender.name}`);
    const requests = (await warmUp(load, contender, seconds)) * seconds;
    entrants.push({ contender, requests, results: [] as Round[] });
  }
  for (let round = 1; round <= rounds; round++) {
    progress(`round ${round} of ${rounds}`);
    for (const { contender, requests, results } of round % 2 ? entrants : entrants.toReversed()) {
      results.push(await measure(load, contender, requests));
    }
  }
  const [ours = [], theirs = []] = entrants.map(({ results }) => results);
  return {
    ratio: spreadOf(ours.map(({ perSecond }, round) => perSecond / theirs[round]!.perSecond)),
    standings: entrants.map(({ contender, results }) => ({
      name: contender.name,
      perSecond: spreadOf(results.map(({ perSecond }) => perSecond)),
      p50: median(results.map(({ p50 }) => p50)),
      p99: median(results.map(({ p99 }) => p99)),
      cpuMicroseconds: median(results.map(({ cpu }) => cpu)),
      serverCommands: median(results.map(({ commands }) => commands)),
    })),
  };
}

/** Gives the rate that it has reached by the end. */
async function warmUp(load: Load, contender: Contender, seconds: number): Promise<number> {
  let requests = FIRST_REQUESTS;
  for (let spent = 0; ;) {
    const { perSecond } = await measure(load, contender, requests);
    if ((spent += requests / perSecond) > WARM_UP_ROUNDS * seconds) return perSecond;
    requests = Math.max(Math.min(requests * 4, perSecond * seconds), FIRST_REQUESTS);
  }
}

async function measure(load: Load, contender: Contender, requests: number): Promise<Round> {
  const { port, pid, around = (round) => round(), serverCommands = () => NaN } = contender;
  let result!: Round;
  await around(async () => {
    const commandsBefore = await serverCommands();
    const cpuBefore = cpuMicroseconds(pid);
    const sample = await (contender.load ?? load)(port, requests);
    const cpu = (cpuMicroseconds(pid) - cpuBefore) / sample.requests;
    const commands = ((await serverCommands()) - commandsBefore) / sample.requests;
    result = { ...sample, cpu, commands };
  });
  return result;
}

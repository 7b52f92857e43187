// The consistency checker: rounds of random traffic through two proxies and around them, each
// under one fault and followed by a rest. It knows nothing of the upstream's topology.
import type { ProxyOptions } from '../../src/index.js';
import { Comebacks } from '../support/comebacks.js';
import { startTestProxy } from '../support/proxy.js';
import { Random } from '../support/random.js';
import { metric } from '../support/readings.js';
import { sleep } from '../support/wait.js';
import { Courier } from './courier.js';
import { runDirectWriter } from './direct-writer.js';
import type { Violation } from './ledger.js';
import { PROFILES } from './profiles.js';
import { ProxyClient } from './proxy-client.js';
import { checkAtRest, type ProxyPorts } from './rest.js';
import { attempt, type Direct, World } from './world.js';

export interface Round {
  /** Counts from 0. */
  readonly number: number;
  readonly random: Random;
  /** Resolves once the round has had its share of operations. Traffic goes on while a fault does. */
  readonly quotaMet: Promise<void>;
  /** Call before the upstream loses writes (a failover, a flush): only the rest is then judged. */
  mayLoseWrites(): void;
}

/** Injects a fault while traffic runs, lifts it, and resolves with its name for the report. */
export type FaultInjector = (round: Round) => Promise<string>;

export interface CheckerOptions {
  seed: number;
  /** The run lasts until it has had this many operations, and this many rounds. */
  operations?: number;
  rounds?: number;
  /** The URL of an empty upstream, or one for each of the two proxies. */
  upstream: string | readonly [string, string];
  direct: Direct;
  injectFault?: FaultInjector;
  proxyOptions?: Partial<ProxyOptions>;
  /** By default, proxies run in this process with `proxyOptions`. */
  startProxy?: (upstream: string) => Promise<ProxyPorts>;
  operationsPerRound?: number;
  /** The error replies that the injected faults may cause. */
  expectedErrors?: RegExp;
  /** Scripts declare the keys they write, as they must while a cluster moves slots. */
  declareKeys?: boolean;
  onProgress?: (report: Report) => void;
}

export interface Report {
  operations: number;
  rounds: number;
  seconds: number;
  /** Rounds, by the name of their fault. */
  faults: Record<string, number>;
  cacheHits: number;
  feedGaps: number;
  earlyFences: number;
  comebacks: number;
  evictions: number;
  invalidations: number;
  heldChecked: number;
  messages: number;
  errors: number;
  /** The run stops after the first round that has any. */
  violations: Violation[];
}

const DIRECT_WRITERS = 2;
/** After these, half the rounds have only a client or two. */
const CROWDED_ROUNDS = 9;
const ROUND_LIMIT_MS = 120_000;

/** The caller closes what this opens, with `releaseAll` or by importing auto-cleanup. */
export async function runChecker(options: CheckerOptions): Promise<Report> {
  const { upstream, operationsPerRound = 20_000, injectFault = async () => 'none' } = options;
  const start = options.startProxy ?? ((url) => startTestProxy(url, options.proxyOptions));
  const proxies: ProxyPorts[] = [];
  for (const url of typeof upstream === 'string' ? [upstream, upstream] : upstream) {
    proxies.push(await start(url));
  }
  const random = new Random(options.seed);
  const world = new World(
    options.direct,
    options.expectedErrors ?? /Trackside: |^EXECABORT/,
    options.declareKeys,
  );
  const clients = proxies.flatMap(({ port }, n) =>
    PROFILES.map((profile) => new ProxyClient(world, n, port, profile, random.fork())),
  );
  const bystanders = [
    ...proxies.map(({ port }, n) => new Courier(world, n, port, random.fork())),
    ...Array.from({ length: DIRECT_WRITERS }, () => random.fork()).map((own) => ({
      run: () => runDirectWriter(world, own),
    })),
  ];
  const comebacks = proxies.map((proxy) => new Comebacks(proxy));
  const { violations } = world.ledger;
  const faults: Record<string, number> = {};
  const began = performance.now();
  let rounds = 0;
  let lastFault = '';

  async function reach(operations: number): Promise<void> {
    while (world.running && world.operations < operations && violations.length === 0)
      await sleep(5);
  }

  async function conduct(quota: number): Promise<void> {
    const quotaMet = reach(world.operations + quota);
    const mayLoseWrites = () => world.ledger.suspendOrder();
    lastFault = await injectFault({
      number: rounds,
      random: random.fork(),
      quotaMet,
      mayLoseWrites,
    });
    faults[lastFault] = (faults[lastFault] ?? 0) + 1;
    await quotaMet;
    world.running = false;
  }

  async function report(): Promise<Report> {
    const total = async (name: string) =>
      sum(await Promise.all(proxies.map((proxy) => metric(proxy, `trackside_${name}_total`))));
    const { operations, heldChecked, messages, errors } = world;
    return {
      operations,
      rounds,
      seconds: (performance.now() - began) / 1000,
      faults,
      cacheHits: await total('cache_hits'),
      feedGaps: await total('feed_gaps'),
      earlyFences: await total('early_fences'),
      comebacks: sum(comebacks.map(({ count }) => count)),
      evictions: Number(
        /evicted_keys:(\d+)/.exec(
          String(await attempt(options.direct.call('INFO', 'stats'))),
        )?.[1] ?? 0,
      ),
      invalidations: sum(clients.map(({ cache }) => cache.invalidations)),
      heldChecked,
      messages,
      errors,
      violations,
    };
  }

  await checkAtRest(world, proxies, clients);
  const finished = () =>
    world.operations >= (options.operations ?? 0) && rounds >= (options.rounds ?? 1);
  while (!finished() && violations.length === 0) {
    // In a crowd, another client's read soon has the upstream track a key that was missed.
    const isSparse = rounds >= CROWDED_ROUNDS && random.chance(0.5);
    const active = isSparse ? new Set([random.pick(clients), random.pick(clients)]) : clients;
    const actors = [...active, ...bystanders];
    const quota = isSparse ? operationsPerRound / 20 : operationsPerRound;
    world.running = true;
    try {
      await withinLimit(Promise.all([conduct(quota), ...actors.map((actor) => actor.run())]));
    } finally {
      world.running = false;
    }
    await checkAtRest(world, proxies, clients);
    for (const violation of violations) violation.message += ` (round ${rounds}: ${lastFault})`;
    for (const each of comebacks) await each.look();
    rounds++;
    options.onProgress?.(await report());
  }
  return report();
}

const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

function withinLimit(round: Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const error = new Error('A round never ended: some command was not answered');
    const timer = setTimeout(reject, ROUND_LIMIT_MS, error);
    round.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

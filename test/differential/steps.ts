// The seeded workload. It depends on the seed and the upstream's version, never on a reply.
import { formsFor, type Request, RequestSource } from '../commands/requests.js';
import { commandFor } from '../commands/walk.js';
import { Random } from '../support/random.js';
import type { Mix } from './mixes.js';
import { type Mode, MODES } from './side.js';

/** Requests that one connection sends in one write. */
export interface Burst {
  /** `outsider` bypasses the proxy. */
  sender: Mode | 'outsider';
  requests: Request[];
  /** Whether the sender's tracking mode covers these requests. */
  tracked: boolean;
}

/** After a step, no connection is inside MULTI. */
export type Step = Burst[];

const isRead = (request: Request) => commandFor(request).access === 'read';

export class Workload {
  private readonly random: Random;
  private readonly source: RequestSource;
  private readonly families: string[][];
  private readonly sequels: Step[] = [];

  constructor(
    seed: number,
    mix: Mix,
    version: string,
    private readonly withOutsider: boolean,
  ) {
    this.random = new Random(seed);
    this.source = new RequestSource(this.random);
    this.families = mix
      .flatMap(([weight, forms]) => Array(weight).fill(formsFor(version, forms)))
      .filter((forms) => forms.length > 0);
  }

  next(): Step {
    const sequel = this.sequels.shift();
    if (sequel) return sequel;
    const sender = this.random.pick(MODES);
    const dice = this.random.below(100);
    if (dice < 45) return this.oneByOne(sender, this.draw(isRead));
    if (dice < 72) return this.oneByOne(sender, this.draw());
    if (dice < 82) return [this.burst(sender, this.several())];
    if (dice < 90) return [this.burst(sender, [['MULTI'], ...this.several(), ['EXEC']])];
    if (dice < 94) return this.interruptedTransaction(sender);
    if (dice < 95) return [this.burst(sender, [['SELECT', this.random.pick(['0', '0', '1'])]])];
    if (!this.withOutsider) return this.next();
    const requests = this.draw((request) => !commandFor(request).unnotified);
    return [{ sender: 'outsider', requests, tracked: false }];
  }

  private draw(accept: (request: Request) => boolean = () => true): Request[] {
    for (;;) {
      const requests = this.source.draw(this.random.pick(this.random.pick(this.families)));
      if (requests.every(accept)) return requests;
    }
  }

  /** A form of two requests takes two steps, unless it is drawn for a pipeline or transaction. */
  private oneByOne(sender: Mode, requests: Request[]): Step {
    this.sequels.push(...requests.map((request) => [this.burst(sender, [request])]));
    return this.next();
  }

  private several(): Request[] {
    return Array.from({ length: this.random.between(2, 4) }, () => this.draw()).flat();
  }

  /** Another connection runs a command between WATCH or MULTI and the end. */
  private interruptedTransaction(sender: Mode): Step {
    const { random } = this;
    const other = random.pick(MODES.filter((mode) => mode !== sender));
    const key = random.pick(['a:string', 'b:string']);
    const interruption = random.chance(0.5) ? [['SET', key, 'new']] : this.draw(isRead);
    const watch = random.chance(0.6) ? [['WATCH', key]] : [];
    const opening = this.burst(sender, [...watch, ['MULTI'], ...this.several()]);
    return [
      opening,
      this.burst(other, interruption),
      { ...opening, requests: [[random.chance(0.85) ? 'EXEC' : 'DISCARD']] },
    ];
  }

  /** Under OPTIN and OPTOUT, some bursts put CLIENT CACHING before each command or transaction. */
  private burst(sender: Mode, requests: Request[]): Burst {
    const { caching } = sender;
    if (!caching) return { sender, requests, tracked: true };
    const tracked = this.random.chance(0.7);
    if (tracked !== (caching === 'YES')) return { sender, requests, tracked };
    const multi = requests.findIndex(([name]) => name === 'MULTI');
    const prefixed = requests.flatMap((request, i) =>
      multi < 0 || i === multi ? [['CLIENT', 'CACHING', caching], request] : [request],
    );
    return { sender, requests: prefixed, tracked };
  }
}

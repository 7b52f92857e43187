import { CommandTable } from '../../src/commands/table.js';
import { Random } from '../support/random.js';
import { FORMS } from './forms.js';
import { formsFor, type Request, RequestSource } from './requests.js';

export const SEED = Number(process.env.TRACKSIDE_TEST_SEED ?? 1);
/** Multiplies the length of each seeded run. */
export const SCALE = Number(process.env.TRACKSIDE_TEST_SCALE ?? 1);

/** Blocking commands time out on the server's tick. */
export const FAST_TICK = ['--hz', 500];

const table = new CommandTable();

export const commandFor = (request: Request) =>
  table.resolve(table.find(request[0] ?? ''), request);

/**
 * Requests in every form that this version runs. Each round stays with one family for a while, so
 * that its keys fill and empty, and every few rounds start from nothing.
 */
export function* walk(version: string, rounds: number, extra: string[] = []): Generator<Request> {
  const random = new Random(SEED);
  const source = new RequestSource(random);
  const { flushes, ...others } = FORMS;
  for (let round = 0; round < rounds * SCALE; round++) {
    for (const family of [...Object.values(others), extra]) {
      const forms = formsFor(version, family);
      for (let i = 0; i < forms.length * 4; i++) yield* source.draw(random.pick(forms));
    }
    if (round % 2 === 1) yield* source.draw(random.pick(formsFor(version, flushes)));
  }
}

/** Keeps the first example of each kind of fault, so that a failure lists them all, briefly. */
export class Findings {
  private readonly examples = new Map<string, string>();

  add(kind: string, example: string): void {
    if (!this.examples.has(kind)) this.examples.set(kind, `${kind}: ${example}`);
  }

  list(): string[] {
    return [...this.examples.values()];
  }
}

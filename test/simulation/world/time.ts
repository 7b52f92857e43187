// Simulated time, and an event loop that runs on it. Nothing here waits for a real clock.
import type { Random } from '../../support/random.js';

const realImmediate = setImmediate;
/** Each reading of the clock moves it on, as a real one has moved. */
const READING_MS = 0.0005;

export interface Event {
  at: number;
  order: number;
  /** Missing once it has been called off. */
  action: (() => void) | undefined;
  /** The proxies' own events wait while they are frozen, and then their timers come first. */
  owner: 'world' | 'timer' | 'socket';
}

const precedes = (a: Event, b: Event) => a.at < b.at || (a.at === b.at && a.order < b.order);

export class Time {
  now = 0;
  frozenUntil = 0;
  /** A turn takes up to this long. The longer it is, the more sockets are read in one. */
  turnMs = 0.05;
  private readonly heap: Event[] = [];
  private immediates: Event[] = [];
  private count = 0;

  constructor(readonly random: Random) {}

  read(): number {
    return (this.now += READING_MS);
  }

  after(ms: number, action: () => void, owner: Event['owner'] = 'world'): Event {
    const event = { at: this.now + Math.max(ms, 0), order: this.count++, action, owner };
    this.insert(event);
    return event;
  }

  atTurnEnd(action: () => void): Event {
    const event: Event = { at: this.now, order: 0, action, owner: 'timer' };
    this.immediates.push(event);
    return event;
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  /** Runs events until the work is done. Promises settle between any two, as they do in Node. */
  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    let isDone = false;
    const result = work().finally(() => (isDone = true));
    const events = this.events(() => isDone);
    await new Promise<void>((resolve) => {
      const step = () => {
        const { done, value: action } = events.next();
        if (done) return resolve();
        realImmediate(step);
        action();
      };
      realImmediate(step);
    });
    return result;
  }

  /** It ends only between turns, since the proxy's code keeps one list of a turn's tasks. */
  private *events(isDone: () => boolean): Generator<() => void> {
    while (!isDone() || this.immediates.length > 0) {
      if (this.immediates.length === 0) this.now = Math.max(this.now, this.heap[0].at);
      const turnAt = (this.now += this.turnMs * this.random.next() ** 3);
      while (this.heap[0]?.at <= turnAt) {
        const event = this.takeFirst();
        if (event.owner !== 'world' && turnAt < this.frozenUntil) {
          event.at = this.frozenUntil + (event.owner === 'socket' ? READING_MS : 0);
          this.insert(event);
        } else if (event.action) yield event.action;
      }
      const due = this.immediates;
      this.immediates = [];
      for (const event of due) if (event.action) yield event.action;
    }
  }

  private insert(event: Event): void {
    const { heap } = this;
    let at = heap.length;
    for (let parent; at > 0 && precedes(event, heap[(parent = (at - 1) >> 1)]); at = parent) {
      heap[at] = heap[parent];
    }
    heap[at] = event;
  }

  private takeFirst(): Event {
    const { heap } = this;
    const [first, last] = [heap[0], heap.pop()];
    if (heap.length === 0) return first;
    let at = 0;
    for (let child; (child = 2 * at + 1) < heap.length; at = child) {
      if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++;
      if (!precedes(heap[child], last)) break;
      heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
  }
}

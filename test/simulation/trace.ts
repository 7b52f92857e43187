import { createHash } from 'node:crypto';
import type { Time } from './world/time.js';

const LINES_SHOWN = 40;

/** What happened in a run, the first guarantee that it broke, and a digest of what clients saw. */
export class Trace {
  failure: string | undefined;
  private readonly seen = createHash('sha256');
  private readonly lines: { at: number; who: string; what: string }[] = [];

  constructor(
    private readonly time: Time,
    readonly isVerbose: boolean,
  ) {}

  note(who: string, what: string): void {
    const line = { at: this.time.now, who, what };
    if (this.failure) return;
    if (this.isVerbose) console.log(format(line));
    else this.lines.push(line);
  }

  saw(who: string, bytes: string): void {
    this.seen.update(`${who} ${this.time.now} ${bytes}`);
  }

  /** Shows the last faults and log lines, and what concerns the key or else the client. */
  fail(guarantee: string, who: string, what: string, key?: string): void {
    const mentionsKey = (text: string) => text.split(/[ ,"]/).includes(key);
    const story = this.lines.filter(
      (line) =>
        /^(fault|proxy)/.test(line.who) || (key ? mentionsKey(line.what) : line.who === who),
    );
    const verdict = `${format({ at: this.time.now, who, what: `BROKE ${guarantee}:` })} ${what}`;
    this.failure ??= [...story.slice(-LINES_SHOWN).map(format), verdict].join('\n');
  }

  digest(): string {
    return this.seen.digest('hex').slice(0, 32);
  }
}

const format = ({ at, who, what }) =>
  `${at.toFixed(2).padStart(10)} ms  ${who.padEnd(10)} ${what.replaceAll('\r\n', ' ').slice(0, 240)}`;

import { Histogram } from './histogram.js';
import { SlowCommands } from './slow-commands.js';
import type { Stalls } from './stalls.js';

interface TimedCommand {
  readonly name: string;
  readonly access: string;
}

/** How long forwarded commands took, by kind of command, and where the slowest spent that time. */
export class ForwardedTimes {
  readonly byKind = {
    read: new Histogram(),
    write: new Histogram(),
    script: new Histogram(),
    other: new Histogram(),
  };
  readonly slowest = new SlowCommands();

  constructor(private readonly stalls: Stalls) {}

  /**
   * Takes four readings of the clock: when the command was sent, its reply came, the fence let it
   * go, and it was written. For a blocking command `sentAt` is `answeredAt`, which leaves out the
   * time that it was blocked. `count` commands of the same kind took this long.
   */
  record(
    command: TimedCommand,
    clientId: number,
    sentAt: number,
    answeredAt: number,
    releasedAt: number,
    now: number,
    count = 1,
  ): void {
    const { stalls, slowest } = this;
    this.histogramOf(command).observe(now - sentAt, count);
    stalls.noteBusy(now);
    if (!slowest.wants(now - sentAt, now)) return;
    const running = (from: number, to: number) => Math.max(0, to - from - stalls.between(from, to));
    const upstreamMs = running(sentAt, answeredAt);
    const fenceMs = running(answeredAt, releasedAt);
    const proxyMs = running(releasedAt, now);
    const stalledMs = Math.max(0, now - sentAt - upstreamMs - fenceMs - proxyMs);
    const parts = { upstreamMs, fenceMs, proxyMs, stalledMs };
    slowest.add({ command: command.name, clientId, at: now, ...parts });
  }

  private histogramOf({ access }: TimedCommand): Histogram {
    const { byKind } = this;
    if (access === 'read') return byKind.read;
    if (access === 'write') return byKind.write;
    return access === 'script' ? byKind.script : byKind.other;
  }
}

import type { Execution } from './history.js';

const KEPT_ACKNOWLEDGEMENTS = 8;

/** A proxy or the server, and how much of the history its replies have revealed to anyone. */
export class Gateway {
  revealed = 0;
  /** Its own questions can stand behind a paused write in its middle tier, and its reads with them. */
  isSidecar = false;
  private readonly acknowledged = new Map<string, { moment: number; at: number }[]>();

  constructor(
    readonly name: string,
    readonly port: () => number,
    /** Its --confirm-hits. */
    readonly confirms: string[],
    readonly isDirect = false,
  ) {}

  reveal(moment: number): void {
    this.revealed = Math.max(this.revealed, moment);
  }

  acknowledge({ moment, changed }: Execution, at: number): void {
    for (const name of changed) {
      const earlier = this.acknowledged.get(name)?.slice(-KEPT_ACKNOWLEDGEMENTS) ?? [];
      this.acknowledged.set(name, [...earlier, { moment, at }]);
    }
  }

  /** The moment of the last change of this key that had been acknowledged here by that time. */
  acknowledgedBy(time: number, database: number, key: string): number {
    const all = this.acknowledged.get(`${database} ${key}`) ?? [];
    return all.reduce((last, { moment, at }) => (at < time ? Math.max(last, moment) : last), 0);
  }
}

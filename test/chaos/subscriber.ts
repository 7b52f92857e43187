import { type Client, connect } from '../support/client.js';
import { until } from '../support/wait.js';

/** A subscriber that is still connected must hear what is published: else it was left believing. */
export class Subscriber {
  private client: Client | undefined;

  constructor(
    private readonly port: number,
    private readonly protocol: 2 | 3,
  ) {}

  /** Call it while the upstream is well. It subscribes again if it was disconnected. */
  async hearsOrIsDisconnected(direct: Client, message: string): Promise<boolean> {
    if (!this.client || this.client.isClosed) {
      this.client = await connect({ port: this.port, protocol: this.protocol });
      await this.client.must('SUBSCRIBE', 'news');
    }
    const { client } = this;
    client.messages.length = client.pushes.length = 0;
    await direct.must('PUBLISH', 'news', message);
    const heard = () => client.messages.some((parts) => parts[2] === message);
    return until(() => heard() || client.isClosed).catch(() => false);
  }

  async close(): Promise<void> {
    await this.client?.close();
  }
}

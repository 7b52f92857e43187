// One half of the comparison: a connection in each mode, to the oracle or to the proxy.
import type { Request } from '../commands/requests.js';
import { type Client, connect } from '../support/client.js';

export interface Mode {
  name: string;
  protocol: 2 | 3;
  /** What follows CLIENT TRACKING ON. Absent: no tracking. */
  options?: string[];
  /** The protocol of the connection that its invalidations are redirected to. */
  redirect?: 2 | 3;
  /** The argument that CLIENT CACHING takes in this mode. */
  caching?: 'YES' | 'NO';
}

export const MODES: Mode[] = [
  { name: 'untracked RESP2', protocol: 2 },
  { name: 'untracked RESP3', protocol: 3 },
  { name: 'default', protocol: 3, options: [] },
  { name: 'NOLOOP', protocol: 3, options: ['NOLOOP'] },
  { name: 'OPTIN', protocol: 3, options: ['OPTIN'], caching: 'YES' },
  { name: 'OPTOUT', protocol: 3, options: ['OPTOUT'], caching: 'NO' },
  { name: 'REDIRECT to RESP2', protocol: 2, options: [], redirect: 2 },
  { name: 'REDIRECT to RESP3', protocol: 3, options: [], redirect: 3 },
  { name: 'BCAST', protocol: 3, options: ['BCAST', 'PREFIX', 'a:', 'PREFIX', 'st'] },
  { name: 'BCAST NOLOOP', protocol: 3, options: ['BCAST', 'PREFIX', 'b:', 'NOLOOP'] },
  { name: 'BCAST REDIRECT', protocol: 2, options: ['BCAST'], redirect: 2 },
];

export const TRACKERS = MODES.filter((mode) => mode.options);

export interface Invalidation {
  /** Null stands for every key. */
  key: string | null;
  /** How many replies its connection had in this step before it. Infinity when redirected. */
  after: number;
}

class Connection {
  invalidations: Invalidation[] = [];
  replies = 0;

  constructor(
    readonly client: Client,
    readonly listener: Client,
  ) {
    listener.onFrame = ({ kind, invalidated, raw }) => {
      if (kind === 'reply') return void this.replies++;
      if (invalidated === undefined) throw new Error(`An unexpected push: ${JSON.stringify(raw)}`);
      const after = listener === client ? this.replies : Infinity;
      for (const key of invalidated ?? [null]) this.invalidations.push({ key, after });
    };
  }
}

async function open(port: number, { protocol, options, redirect }: Mode): Promise<Connection> {
  const client = await connect({ port, protocol, record: false });
  const listener = redirect ? await connect({ port, protocol: redirect, record: false }) : client;
  const target = redirect ? ['REDIRECT', String(await listener.must('CLIENT', 'ID'))] : [];
  if (redirect === 2) await listener.must('SUBSCRIBE', '__redis__:invalidate');
  if (options) await client.must('CLIENT', 'TRACKING', 'ON', ...options, ...target);
  return new Connection(client, listener);
}

export class Side {
  private constructor(
    private readonly connections: Map<Mode, Connection>,
    private readonly outsider: Client,
  ) {}

  static async open(port: number, upstreamPort = port): Promise<Side> {
    const connections = new Map<Mode, Connection>();
    for (const mode of MODES) connections.set(mode, await open(port, mode));
    return new Side(connections, await connect(upstreamPort));
  }

  async send(sender: Mode | 'outsider', requests: Request[]): Promise<string[]> {
    const client = sender === 'outsider' ? this.outsider : this.of(sender).client;
    const replies = await Promise.all(requests.map((request) => client.raw(...request)));
    // Any reply from the upstream means that the proxy's feed has caught up.
    if (sender === 'outsider') await this.of(MODES[0]!).client.must('DBSIZE');
    return replies;
  }

  /** Ends a step. One PING is all the time that an invalidation gets to arrive. */
  async collect(): Promise<Map<Mode, Invalidation[]>> {
    await Promise.all(TRACKERS.map((mode) => this.of(mode).listener.must('PING')));
    return new Map(
      TRACKERS.map((mode) => {
        this.of(mode).replies = 0;
        return [mode, this.of(mode).invalidations.splice(0)];
      }),
    );
  }

  private of(mode: Mode): Connection {
    return this.connections.get(mode)!;
  }
}

// A real Redis Cluster on loopback. It needs no test runner, so the benchmark starts one too.
import { type Argument, type Client, connect, ReplyError, type Value } from '../support/client.js';
import { type ServerOptions, startServer, type TestServer } from '../support/servers.js';
import { until } from '../support/wait.js';

const SLOTS = 16_384;
const PATIENTLY = { timeout: 30_000, interval: 20 };

export interface ClusterOptions {
  primaries?: number;
  /** Gives each primary one. */
  replicas?: boolean;
  kind?: ServerOptions['kind'];
  password?: string;
  /** How long a node may be silent before it is failed over. */
  nodeTimeout?: number;
  args?: readonly (string | number)[];
}

export interface Member {
  readonly id: string;
  readonly server: TestServer;
  /** A direct connection. */
  readonly client: Client;
}

export class TestCluster {
  /** As they were started. `replicas[n]` follows `primaries[n]`. */
  readonly primaries: Member[] = [];
  readonly replicas: Member[] = [];

  constructor(private readonly options: ClusterOptions) {}

  /** Without credentials. */
  get url(): string {
    return `redis+cluster://${this.primaries.map(({ server }) => `127.0.0.1:${server.port}`).join()}`;
  }

  private get living(): Member[] {
    return [...this.primaries, ...this.replicas].filter(({ client }) => !client.isClosed);
  }

  /** Runs a command without a proxy, on whichever node it is redirected to. */
  async call(...args: Argument[]): Promise<Value> {
    let reply = await this.living[0]!.client.call(...args);
    for (let hops = 0; hops < 100 && reply instanceof ReplyError; hops++) {
      const [, kind, port] = /^(MOVED|ASK) .*:(\d+)$/.exec(reply.message) ?? [];
      if (!kind) break;
      const next = this.living.find(({ server }) => server.port === Number(port));
      if (!next) throw new Error(`The node on port ${port} is down`);
      if (kind === 'ASK') void next.client.call('ASKING');
      reply = await next.client.call(...args);
    }
    return reply;
  }

  async slotOf(key: string): Promise<number> {
    return Number(await this.call('CLUSTER', 'KEYSLOT', key));
  }

  async ownerOf(key: string): Promise<Member> {
    const slot = await this.slotOf(key);
    for (const member of this.living) {
      const own = /myself.* connected (.*)/.exec(await nodesOf(member))?.[1] ?? '';
      const ranges = own.split(' ').map((range) => range.split('-').map(Number));
      if (ranges.some(([first, last = first]) => first! <= slot && slot <= last!)) return member;
    }
    throw new Error(`No living node owns ${key}`);
  }

  /** A key that starts with the prefix and belongs to that primary. */
  async keyOn(member: Member, prefix: string): Promise<string> {
    for (let n = 0; ; n++) {
      if ((await this.ownerOf(`${prefix}${n}`)) === member) return `${prefix}${n}`;
    }
  }

  /** Starts a primary without slots, and waits until all the nodes know each other. */
  async addPrimary(): Promise<Member> {
    const member = await this.startMember();
    this.primaries.push(member);
    await this.introduce();
    await this.untilHealthy();
    return member;
  }

  /** Opens a key's slot for migration, by default to the next primary. */
  async beginMove(key: string, to?: Member) {
    const { primaries } = this;
    const [slot, source] = [await this.slotOf(key), await this.ownerOf(key)];
    const target = to ?? primaries[(primaries.indexOf(source) + 1) % primaries.length]!;
    const setSlot = ({ client }: Member, ...args: string[]) =>
      client.must('CLUSTER', 'SETSLOT', slot, ...args);
    const migrate = (name: string) =>
      source.client.must('MIGRATE', '127.0.0.1', target.server.port, name, 0, 5000);
    const someKeys = async () =>
      (await source.client.must('CLUSTER', 'GETKEYSINSLOT', slot, 10)) as string[];
    await this.untilEpochsAgree();
    await setSlot(target, 'IMPORTING', source.id);
    await setSlot(source, 'MIGRATING', target.id);
    async function finish(): Promise<void> {
      for (let keys; (keys = await someKeys()).length > 0;) {
        for (const name of keys) await migrate(name);
      }
      for (const member of new Set([target, source, ...primaries])) {
        await setSlot(member, 'NODE', target.id);
      }
    }
    return { source, target, migrate, finish };
  }

  async moveSlot(key: string, to?: Member): Promise<void> {
    await (await this.beginMove(key, to)).finish();
  }

  async form(): Promise<void> {
    const { primaries: count = 3, replicas = false } = this.options;
    const start = (length: number) => Promise.all(Array.from({ length }, () => this.startMember()));
    this.primaries.push(...(await start(count)));
    this.replicas.push(...(await start(replicas ? count : 0)));
    for (const [n, { client }] of this.living.entries()) {
      await client.must('CLUSTER', 'SET-CONFIG-EPOCH', n + 1);
    }
    for (const [n, { client }] of this.primaries.entries()) {
      const [first, end] = [n, n + 1].map((edge) => Math.floor((edge * SLOTS) / count));
      const slots = Array.from({ length: end! - first! }, (_, offset) => first! + offset);
      await client.must('CLUSTER', 'ADDSLOTS', ...slots);
    }
    await this.introduce();
    for (const [n, { client }] of this.replicas.entries()) {
      await client.must('CLUSTER', 'REPLICATE', this.primaries[n]!.id);
    }
    for (const { client } of this.replicas) {
      const replication = async () => String(await client.must('INFO', 'replication'));
      await until(async () => (await replication()).includes('link_status:up'), PATIENTLY);
    }
    await this.untilAll(async (member) => {
      const known = (await nodesOf(member)).match(/slave/g)?.length ?? 0;
      return known === this.replicas.length;
    });
    await this.untilHealthy();
  }

  untilHealthy(): Promise<void> {
    return this.untilAll(async ({ client }) =>
      /state:ok[^]*slots_ok:16384/.test(String(await client.must('CLUSTER', 'INFO'))),
    );
  }

  /** Moves in quick succession otherwise get equal epochs, and can leave a slot with no owner. */
  private async untilEpochsAgree(): Promise<void> {
    const agree = async () => {
      // Any message on the bus carries its sender's epoch and slots.
      for (const { client } of this.primaries) await client.must('PUBLISH', 'epoch', '');
      return new Set(await Promise.all(this.primaries.map(epochOf))).size === 1;
    };
    await until(agree, { ...PATIENTLY, interval: 1 });
  }

  private async untilAll(holds: (member: Member) => Promise<boolean>): Promise<void> {
    for (const member of this.living) await until(() => holds(member), PATIENTLY);
  }

  private async introduce(): Promise<void> {
    const { living } = this;
    for (const [n, { client }] of living.entries()) {
      for (const { server } of living.slice(0, n)) {
        await client.must('CLUSTER', 'MEET', '127.0.0.1', server.port);
      }
    }
    await this.untilAll(async (member) => {
      const nodes = await nodesOf(member);
      return living.every(({ id }) => nodes.includes(id));
    });
  }

  private async startMember(): Promise<Member> {
    const { kind = 'stock', password, nodeTimeout = 5000, args = [] } = this.options;
    const server = await startServer({
      kind,
      args: [
        ...['--cluster-enabled', 'yes', '--cluster-node-timeout', nodeTimeout],
        ...['--cluster-require-full-coverage', 'no', '--cluster-slave-validity-factor', 0],
        ...(password ? ['--requirepass', password, '--masterauth', password] : []),
        ...args,
      ],
    });
    const client = await connect({ port: server.port, password, record: false });
    return { server, client, id: String(await client.must('CLUSTER', 'MYID')) };
  }
}

const nodesOf = async ({ client }: Member) => String(await client.must('CLUSTER', 'NODES'));

const epochOf = async ({ client }: Member) =>
  Number(/current_epoch:(\d+)/.exec(String(await client.must('CLUSTER', 'INFO')))?.[1]);

/** Three primaries unless told otherwise. `releaseAll` stops them. */
export async function startCluster(options: ClusterOptions = {}): Promise<TestCluster> {
  const cluster = new TestCluster(options);
  await cluster.form();
  return cluster;
}

// Real topologies whose primary can be killed, behind a proxy for the matching kind of client.
import type { ProxyHandle } from '../../src/index.js';
import type { Argument, Value } from '../support/client.js';
import { startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';
import { startGroup } from '../topology/sentinel.js';

const PATIENTLY = { timeout: 60_000, interval: 20 };
/** Keys with this hash tag are on the shard that fails. */
export const TAG = '{b}';

export interface Stage {
  readonly proxy: ProxyHandle;
  /** The address that a client is given in place of its seed node or its sentinel. */
  readonly port: number;
  readonly version: string;
  /** Runs a command without the proxy. */
  call(...args: Argument[]): Promise<Value>;
  /** Kills the primary, and resolves once its replica has taken over. */
  failOver(): Promise<void>;
}

export const STAGES = {
  async cluster(): Promise<Stage> {
    const cluster = await startCluster({ replicas: true, nodeTimeout: 2000 });
    const proxy = await startTestProxy(cluster, { presentAs: 'cluster' });
    const doomed = await cluster.ownerOf(TAG);
    const heir = cluster.replicas[cluster.primaries.indexOf(doomed)]!;
    let direct = doomed.client;
    return {
      proxy,
      port: proxy.port,
      version: doomed.server.version,
      call: (...args) => direct.call(...args),
      async failOver() {
        await doomed.server.kill();
        direct = heir.client;
        await until(async () => String(await direct.must('ROLE')).startsWith('master'), PATIENTLY);
        await until(() => direct.must('SET', `${TAG}promoted`, 1), PATIENTLY);
      },
    };
  },

  async sentinel(): Promise<Stage> {
    const group = await startGroup();
    const proxy = await startTestProxy(group, { sentinelListen: '127.0.0.1:0' });
    return {
      proxy,
      port: proxy.sentinelPort,
      version: group.primary.server.version,
      call: group.call,
      async failOver() {
        await group.primary.server.kill();
        await group.untilPromoted();
      },
    };
  },
};

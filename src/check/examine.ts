import { gainsFor } from '../commands/emulation/table.js';
import { safeClaimFor } from '../commands/emulation/unsupplied.js';
import { Budget } from '../feeds/budget/budget.js';
import { bufferLimitAdvice } from '../feeds/budget/buffer-limit.js';
import { CommandTable } from '../commands/table.js';
import { requireCertificates } from '../config/certificates.js';
import type { Settings } from '../config/settings.js';
import { Counters } from '../telemetry/counters.js';
import { createLog } from '../telemetry/log.js';
import { pause } from '../io/backoff.js';
import { Refusal } from '../upstream/health/control.js';
import { Dialer } from '../upstream/links/dialer.js';
import { emulatedVersion } from '../upstream/emulation/gaps.js';
import { reasonOf } from '../upstream/failure.js';
import type { Contact, UpstreamNode } from '../upstream/node.js';
import type { Topology } from '../upstream/routing.js';
import { createTopology } from '../upstream/topology.js';
import { tryFeeds } from './feed-trial.js';
import {
  findingsOf,
  memoryFindings,
  NO_SCRIPTS,
  ownAddress,
  unboundedBuffer,
  unreachable,
  unusableFile,
} from './findings.js';
import { guaranteesOf } from './guarantees.js';
import type { Finding, NodeReport, Report } from './report.js';

/** For each node, in connect timeouts: the trial opens a few connections one after another. */
const PATIENCE = 4;
const TRIAL_ROUND_TRIPS = 30;

interface Examined {
  readonly address: string | null;
  readonly report?: NodeReport;
  readonly findings: readonly Finding[];
}

/** Finds and probes the nodes with the proxy's own code, so it sees what start-up would. */
export async function examine(settings: Settings): Promise<Report> {
  const refusal = refusalToStart(settings);
  if (refusal)
    return summarize([{ address: null, findings: [refusal] }], settings.upstream.topology);
  const trial: { -readonly [Key in keyof Settings]: Settings[Key] } = {
    ...settings,
    feedCanaryKey: undefined,
  };
  const dialer = new Dialer(trial);
  const topology = createTopology({
    settings: dialer.settings,
    dialer,
    table: new CommandTable(),
    counters: new Counters(0, false),
    log: createLog({ ...settings, logLevel: 'silent' }),
  });
  try {
    await topology.start();
    const { nodes, trouble } = topology;
    // The canary is written only where nothing else can show whether the flags are set.
    if (nodes.every(({ facts }) => facts?.configRefusal))
      trial.feedCanaryKey = settings.feedCanaryKey;
    const examined = await Promise.all(nodes.map((node) => examineNode(node, settings)));
    if (trouble && !examined.some(({ findings }) => findings.some(isError))) {
      examined.push({ address: null, findings: [unreachable(trouble, settings)] });
    }
    examined.push({ address: null, findings: memoryFindings(settings) });
    return summarize(examined, topology.kind);
  } finally {
    topology.close();
  }
}

const isError = ({ level }: Finding): boolean => level === 'error';

/** What would stop a start, whatever the upstream is like. */
function refusalToStart(settings: Settings): Finding | undefined {
  try {
    requireCertificates(settings);
  } catch (thrown) {
    return unusableFile(reasonOf(thrown));
  }
  return ownAddress(settings);
}

function summarize(examined: readonly Examined[], topology: Topology['kind']): Report {
  const findings = examined.flatMap(({ address, findings }) =>
    findings.map((finding) => ({ address, ...finding })),
  );
  return {
    result: findings.some(isError) ? 'failed' : findings.length > 0 ? 'warnings' : 'ready',
    topology,
    nodes: examined.flatMap(({ report }) => report ?? []),
    findings,
  };
}

async function examineNode(node: UpstreamNode, settings: Settings): Promise<Examined> {
  const giveUp = async (): Promise<never> => {
    const limit = node.liveness.patience(PATIENCE * settings.connectTimeout, TRIAL_ROUND_TRIPS);
    await pause(limit, node.signal);
    throw new Error('it stopped answering');
  };
  try {
    if (!node.contact) throw new Error(node.trouble);
    return await Promise.race([examineContact(node, node.contact, settings), giveUp()]);
  } catch (thrown) {
    return { address: node.name, findings: [unreachable(reasonOf(thrown), settings)] };
  }
}

async function examineContact(
  node: UpstreamNode,
  contact: Contact,
  settings: Settings,
): Promise<Examined> {
  const { facts, control } = contact;
  const budget = new Budget(node);
  await budget.measure(contact);
  const trial = await tryFeeds(node, contact, budget, settings);
  const hasFeed = trial.feed !== null && trial.feed !== 'none';
  const bufferAdvice =
    hasFeed &&
    (await bufferLimitAdvice(control, budget, Math.max(budget.proxies, settings.expectedProxies)));
  const emulated = emulatedVersion(settings, facts);
  const gains = gainsFor(emulated);
  const lacksScripts =
    gains.commands.length + gains.options.length > 0 && !(await hasScripts(contact));
  const report: NodeReport = {
    address: node.name,
    version: facts.version ?? null,
    role: node.role ?? null,
    tls: !settings.upstream.tls ? 'off' : settings.upstreamTlsVerify ? 'verified' : 'unverified',
    authentication: authenticationOf(node, contact),
    ...trial,
    cache: settings.cache && (hasFeed || settings.soleWriter),
    gains,
    infoVersion: (!lacksScripts && safeClaimFor(emulated)) || null,
    guarantees: trial.feed ? guaranteesOf(trial.feed, facts, budget, settings) : [],
  };
  const findings = findingsOf(report, facts, settings);
  if (bufferAdvice) findings.push(unboundedBuffer(bufferAdvice));
  if (lacksScripts) findings.push(NO_SCRIPTS);
  return { address: node.name, report, findings };
}

/** The proxy's own ACL user may be denied scripts that the clients' users can run. */
async function hasScripts({ control }: Contact): Promise<boolean> {
  const answer = await control.ask('EVALSHA', '0'.repeat(40), '0');
  return !(answer instanceof Refusal && answer.message.includes('unknown'));
}

function authenticationOf(node: UpstreamNode, { facts }: Contact): NodeReport['authentication'] {
  if (node.context.dialer.ownAuth()) return facts.lockedOut ? 'refused' : 'accepted';
  return facts.lockedOut ? 'missing' : 'not needed';
}

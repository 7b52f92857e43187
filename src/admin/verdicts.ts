import type { SettingsReport } from '../config/in-force.js';
import type { Counters } from '../telemetry/counters.js';
import type { NodeView, Snapshot } from '../telemetry/view.js';

/** A short answer to an operator's question. */
export interface Verdict {
  readonly level: 'good' | 'warning' | 'bad' | 'neutral';
  readonly headline: string;
  readonly detail: string;
}

const NAMED_NODES = 3;

const CONFIRMED: Readonly<Record<Snapshot['cache']['confirms'], string>> = {
  none: '',
  some: ' Hits on keys under --confirm-hits are confirmed.',
  all: ' Every hit is confirmed.',
};

function listed(nodes: readonly NodeView[]): string {
  const names = nodes.slice(0, NAMED_NODES).map((node) => node.address);
  const others = nodes.length - names.length;
  return names.join(', ') + (others > 0 ? ` and ${others} more` : '');
}

function causeOf(nodes: readonly NodeView[]): string {
  const cause = nodes.find((node) => node.feedTrouble)?.feedTrouble;
  return cause ? ` The cause: ${cause}` : '';
}

export function judgeHealth(
  { ready, reason, nodes }: Snapshot,
  settings?: SettingsReport,
): Verdict {
  const down = nodes.filter((node) => !node.up);
  if (down.length === nodes.length) {
    const detail = reason ?? `Cannot reach ${listed(down) || 'any server'}.`;
    return { level: 'bad', headline: 'Upstream down', detail };
  }
  if (!ready) return { level: 'bad', headline: 'Not ready', detail: reason ?? 'Starting.' };
  if (down.length > 0) {
    const detail = `Cannot reach ${listed(down)}. Keys on the other nodes are served.`;
    return { level: 'warning', headline: 'Degraded', detail };
  }
  const refusal = nodes.find((node) => node.loginRefusal)?.loginRefusal;
  if (refusal) {
    const detail = `The proxy has no password of its own, so it has no feed: ${refusal}`;
    return { level: 'warning', headline: 'Not logged in', detail };
  }
  if (settings?.reloadError) {
    const detail = `The earlier settings stay in force. ${settings.reloadError}`;
    return { level: 'warning', headline: 'Reload failed', detail };
  }
  if (settings?.needRestart.length) {
    const detail = `These keep their earlier values until then: ${settings.needRestart.join(', ')}.`;
    return { level: 'warning', headline: 'Restart needed', detail };
  }
  const upstream = nodes.length === 1 ? 'the upstream is' : `all ${nodes.length} nodes are`;
  return { level: 'good', headline: 'Healthy', detail: `Ready, and ${upstream} up.` };
}

export function judgeCoherence({ nodes, cache }: Snapshot, audits: Counters['audits']): Verdict {
  const broken = nodes.filter(({ feed, feedHealthy }) => feed && feed !== 'none' && !feedHealthy);
  if (broken.length > 0) {
    if (broken.every((node) => node.feedLate)) {
      const detail = `The feed from ${listed(broken)} is behind. Hits are paused until it catches up.`;
      return { level: 'warning', headline: 'Feed late', detail };
    }
    const detail = `No feed from ${listed(broken)}. Its reads bypass the cache; trackers are warned.${causeOf(broken)}`;
    return { level: 'bad', headline: 'Feed lost', detail };
  }
  const audited = (audits.matched + audits.explained + audits.stale).toLocaleString('en');
  if (audits.stale > 0) {
    const detail = `${audits.stale} of ${audited} audited hits since the start. Some writes go unreported.`;
    return { level: 'bad', headline: 'Stale hits', detail };
  }
  const unchosen = nodes.filter((node) => !node.feed);
  if (unchosen.length > 0 || nodes.length === 0) {
    const detail = `Waiting for ${listed(unchosen) || 'the upstream'}.${causeOf(unchosen)}`;
    return { level: 'warning', headline: 'No feed yet', detail };
  }
  const unfed = nodes.filter((node) => node.feed === 'none');
  if (unfed.length > 0) {
    const detail = `Writes that reach ${listed(unfed)} without passing this proxy are not seen.`;
    return { level: 'warning', headline: 'Own writes only', detail };
  }
  const feeds = [...new Set(nodes.map((node) => node.feed))].join(' and ');
  const lagMs = Math.max(...nodes.map((node) => node.feedLagMs));
  const proof = audited === '0' ? '' : ` None of ${audited} audited hits was stale.`;
  const detail = `The ${feeds} feed is live, with a lag of ${lagMs.toFixed(1)} ms.${CONFIRMED[cache.confirms]}${proof}`;
  return { level: 'good', headline: 'Coherent', detail };
}

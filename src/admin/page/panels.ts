import type { NodeView } from '../../telemetry/view.js';
import type { KeyCount, Status } from '../status.js';
import type { Verdict } from '../verdicts.js';
import type { Reading } from './charts.js';
import type { Child, Dom, Element } from './dom.js';
import type { Format } from './format.js';

/** Runs in the browser. The verdicts and the tables. */
export function createPanels({ html }: Dom, format: Format) {
  const badge = (level: Verdict['level'] | 'accent', text: string) =>
    html('span', { class: `badge ${level}` }, text);

  const card = (title: string, note: string, ...body: Child[]) =>
    html('section', { class: 'card' }, html('h2', {}, title), html('p', {}, note), ...body);

  function table(headings: string[], rows: Child[][]): Child {
    if (rows.length === 0) return '';
    const line = (tag: string, cells: Child[]) =>
      html('tr', {}, ...cells.map((cell) => html(tag, {}, cell)));
    const head = html('thead', {}, line('th', headings));
    const body = html('tbody', {}, ...rows.map((cells) => line('td', cells)));
    return html('div', { class: 'scroll' }, html('table', {}, head, body));
  }

  const verdict = (question: string, { level, headline, detail }: Verdict) =>
    html(
      'section',
      { class: `card verdict ${level}` },
      html('h2', {}, question),
      html('strong', {}, headline),
      html('p', {}, detail),
    );

  /** Judged on the charted period: an average since the start would hide a change. */
  function judgeCache({ cache, totals }: Status, since: Reading | undefined): Verdict {
    if (!cache.enabled) {
      return { level: 'neutral', headline: 'Cache off', detail: 'Reads go to the upstream.' };
    }
    const hits = totals.cacheHits - (since?.totals.cacheHits ?? 0);
    const reads = hits + totals.cacheMisses - (since?.totals.cacheMisses ?? 0);
    const commands = totals.commands - (since?.totals.commands ?? 0);
    const size = `${format.bytes(cache.bytes)} of ${format.bytes(cache.maxBytes)} in use.`;
    if (reads === 0) return { level: 'neutral', headline: 'No recent reads', detail: size };
    return {
      level: hits >= reads / 2 ? 'good' : 'warning',
      headline: `${format.percent(hits / reads)} hits`,
      detail: `It answers ${format.percent(hits / Math.max(commands, reads))} of all requests. ${size}`,
    };
  }

  function feedBadge({ feed, feedHealthy }: NodeView): Element {
    if (!feed) return badge('neutral', 'not chosen');
    if (feed === 'none') return badge('warning', 'none');
    return feedHealthy ? badge('good', feed) : badge('bad', `${feed}, lost`);
  }

  function nodes({ nodes, topology, totals }: Status): Element {
    const rows = nodes.map((node) => [
      html('code', {}, node.address),
      node.up ? badge('good', 'up') : badge('bad', 'down'),
      node.version ?? '–',
      node.role ?? '–',
      feedBadge(node),
      node.feedHealthy ? `${node.feedLagMs.toFixed(1)} ms` : '–',
      format.count(node.sharedLinks),
      format.count(node.leasedLinks),
    ]);
    const headings = ['Node', 'State', 'Version', 'Role', 'Feed', 'Lag'];
    return card(
      'Upstream',
      `${topology} · feed gaps since the start: ${format.count(totals.feedGaps)}`,
      table([...headings, 'Shared links', 'Leased links'], rows),
    );
  }

  function clients(status: Status): Element {
    const rows = status.clientList.map((client) => [
      `${client.id}`,
      html('code', {}, client.name || '–'),
      html('code', {}, client.address),
      html('code', {}, client.user),
      `RESP${client.protocol}`,
      `${client.database}`,
      client.tracking === 'off' ? 'off' : badge('accent', client.tracking),
      client.blocked ? badge('neutral', 'blocked') : '–',
      format.duration(client.ageSeconds),
    ]);
    const modes = Object.entries(status.trackingClients).map(
      ([mode, count]) => `${format.count(count)} ${mode}`,
    );
    const shown = rows.length < status.clients ? ` (${rows.length} listed)` : '';
    const notes = [
      `${format.count(status.clients)} connected${shown}`,
      `${format.count(status.blockedClients)} blocked`,
      `tracking: ${modes.join(', ')}`,
      `tracked keys: ${format.count(status.trackedKeys)}`,
      `prefixes: ${format.count(status.trackedPrefixes)}`,
      `refusals: ${format.count(status.totals.refusals)}`,
    ];
    const headings = [
      'ID',
      'Name',
      'Address',
      'User',
      'Protocol',
      'DB',
      'Tracking',
      'State',
      'Age',
    ];
    return card('Clients', notes.join(' · '), table(headings, rows));
  }

  function keyList(title: string, keys: KeyCount[]): Element {
    const rows = keys.map(({ key, count }) => [
      html('code', {}, key),
      html('progress', { value: count, max: keys[0]?.count ?? count }),
      format.count(count),
    ]);
    const note = rows.length > 0 ? 'approximate, since the start' : 'none yet';
    return card(title, note, table(['Key', 'Share of the top key', 'Count'], rows));
  }

  function keys({ topKeys }: Status): Element {
    if (!topKeys) {
      return html('p', {}, 'Key names can be private. Start with --top-keys to list the busiest.');
    }
    return html(
      'div',
      { class: 'row keys' },
      keyList('Hot keys', topKeys.hot),
      keyList('Most invalidated keys', topKeys.invalidated),
    );
  }

  const verdicts = (status: Status, since: Reading | undefined) =>
    html(
      'div',
      { class: 'row' },
      verdict('Is it healthy?', status.health),
      verdict('Is it coherent?', status.coherence),
      verdict('Is the cache paying off?', judgeCache(status, since)),
    );

  /** Takes the place of all three verdicts: an old "Healthy" would be a lie. */
  const unreachable = (cause: string) =>
    verdict('Is it healthy?', {
      level: 'bad',
      headline: 'No answer from the proxy',
      detail: `${cause}. What follows is its last known state. This page keeps trying.`,
    });

  return { verdicts, unreachable, nodes, clients, keys };
}

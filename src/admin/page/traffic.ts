import type { MissReason } from '../../telemetry/counters.js';
import type { KeyCount, Status } from '../status.js';
import type { Element } from './dom.js';
import type { Format } from './format.js';
import type { Parts } from './parts.js';

/** Runs in the browser. The tables on what the clients ask for: misses, slow commands and keys. */
export function createTraffic({ html, card, table }: Parts, format: Format) {
  const missReasons: Record<MissReason, string> = {
    cold: 'Not cached yet',
    changed: 'The key changed',
    expired: 'Expired, or too old',
    evicted: 'Evicted for room',
    excluded: 'Prefix excluded',
    too_large: 'Too large',
    not_paying: 'Caching does not pay',
    budget: 'Upstream budget',
    no_feed: 'The feed was late',
  };

  /** `rows` are sorted, and the first fills its bar. */
  function bars(headings: string[], rows: [label: Element | string, count: number][]) {
    const cells = rows.map(([label, count]) => [
      label,
      html('progress', { value: count, max: rows[0]![1] }),
      format.count(count),
    ]);
    return table(headings, cells, 'narrow');
  }

  function misses({ misses }: Status): Element {
    const rows = Object.entries(misses)
      .filter(([, count]) => count > 0)
      .sort(([, a], [, b]) => b - a)
      .map(([reason, count]): [string, number] => [missReasons[reason as MissReason], count]);
    const note = rows.length > 0 ? 'since the start' : 'none yet';
    return card('Misses', note, bars(['Reason', '', 'Count'], rows));
  }

  function slowCommands({ slowCommands }: Status): Element {
    const rows = slowCommands.map(
      ({ command, clientId, upstreamMs, fenceMs, proxyMs, stalledMs = 0 }) => [
        html('code', {}, command.toUpperCase()),
        `${clientId}`,
        ...[upstreamMs, fenceMs, proxyMs, stalledMs].map((ms) => ms.toFixed(1)),
      ],
    );
    const note =
      rows.length > 0 ? 'in the last minute, in milliseconds' : 'none in the last minute';
    const headings = ['Command', 'Client', 'Upstream', 'Fence', 'Proxy', 'Stalled'];
    return card('Slowest commands', note, table(headings, rows, 'narrow'));
  }

  const approximate = (rows: readonly unknown[]) =>
    rows.length > 0 ? 'approximate, since the start' : 'none yet';

  function keyList(title: string, keys: KeyCount[]): Element {
    const rows = keys.map(({ key, count }): [Element, number] => [html('code', {}, key), count]);
    return card(title, approximate(rows), bars(['Key', '', 'Count'], rows));
  }

  function keys({ topKeys }: Status): Element {
    if (!topKeys) {
      const advice = 'Turn on --top-keys to list the busiest keys and prefixes.';
      return html('p', {}, `Key names can be private. ${advice}`);
    }
    return html(
      'div',
      { class: 'row' },
      keyList('Hot keys', topKeys.hot),
      keyList('Most invalidated keys', topKeys.invalidated),
    );
  }

  function prefixes({ topKeys }: Status): Element {
    if (!topKeys) return html('div', { hidden: '' });
    const rows = topKeys.prefixes.map(({ prefix, hits, misses, invalidations, bytes }) => [
      prefix === '' ? 'keys with no colon' : html('code', {}, prefix),
      hits + misses > 0 ? format.percent(hits / (hits + misses)) : '–',
      ...[hits, misses, invalidations].map(format.count),
      format.bytes(bytes),
    ]);
    const headings = ['Prefix', 'Hit ratio', 'Hits', 'Misses', 'Invalidations', 'Bytes served'];
    return card('Key prefixes', approximate(rows), table(headings, rows));
  }

  const commands = (status: Status) =>
    html('div', { class: 'row' }, misses(status), slowCommands(status));

  return { commands, prefixes, keys };
}

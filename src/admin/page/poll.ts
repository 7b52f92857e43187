import type { Status } from '../status.js';
import type { createCharts, Reading } from './charts.js';
import type { Dom } from './dom.js';
import type { Format } from './format.js';
import type { createPanels } from './panels.js';
import type { Parts } from './parts.js';
import type { judgeSaving } from './saving.js';
import type { createTraffic } from './traffic.js';

/** Runs in the browser. Reads `/status` every second and keeps the history, so the proxy need not. */
export async function poll(
  dom: Dom,
  format: Format,
  parts: Parts,
  makePanels: typeof createPanels,
  makeTraffic: typeof createTraffic,
  makeCharts: typeof createCharts,
  judge: typeof judgeSaving,
): Promise<never> {
  const windowMs = 60_000;
  const panels = makePanels(parts, format);
  const traffic = makeTraffic(parts, format);
  const charts = makeCharts(dom, format, windowMs);
  let readings: Reading[] = [];
  let uptimeSeconds = 0;

  function record(status: Status): void {
    const last = readings.at(-1);
    const restarted =
      status.uptimeSeconds < uptimeSeconds || status.totals.commands < (last?.totals.commands ?? 0);
    uptimeSeconds = status.uptimeSeconds;
    const inWindow = ({ time }: Reading) => time < status.time && time >= status.time - windowMs;
    readings = restarted ? [] : readings.filter(inWindow);
    readings.push({ time: status.time, totals: status.totals });
  }

  function render(status: Status): void {
    const about = `version ${status.version} · settings ${status.settingsVersion} · up ${format.duration(status.uptimeSeconds)}`;
    dom.setTitle(`${status.health.headline} · Trackside`);
    dom.show('about', dom.html('p', {}, about));
    const saving = judge(status, readings.length > 1 ? readings[0] : undefined, format);
    dom.show('verdicts', panels.verdicts(status, saving));
    dom.show('charts', charts(readings));
    dom.show('nodes', panels.nodes(status));
    dom.show('clients', panels.clients(status));
    dom.show('commands', traffic.commands(status));
    dom.show('prefixes', traffic.prefixes(status));
    dom.show('keys', traffic.keys(status));
  }

  for (;;) {
    try {
      // A relative address, so that the page also works behind a path prefix.
      const response = await fetch('status', { signal: AbortSignal.timeout(3000) });
      if (!response.ok) throw new Error(`HTTP ${response.status}`);
      const status = (await response.json()) as Status;
      record(status);
      render(status);
    } catch (error) {
      dom.setTitle('No answer · Trackside');
      dom.show('verdicts', panels.unreachable(error instanceof Error ? error.message : 'Failed'));
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

import { collectDefaultMetrics, Registry } from 'prom-client';

const LEFT_OUT = [
  // Gauges named like counters, which `promtool check metrics` refuses.
  'nodejs_active_handles_total',
  'nodejs_active_requests_total',
  'nodejs_active_resources_total',
  // Nonsense (292 years, NaN) when two scrapes have no sample between them.
  'nodejs_eventloop_lag_min_seconds',
  'nodejs_eventloop_lag_mean_seconds',
  'nodejs_eventloop_lag_stddev_seconds',
];

let registry: Registry | undefined;

/**
 * The library's event-loop and GC monitors cannot be stopped. So they start at the first scrape,
 * and all proxies in the process share them. They do not keep the process alive.
 */
export function renderProcessMetrics(): Promise<string> {
  if (!registry) {
    registry = new Registry();
    collectDefaultMetrics({ register: registry });
    for (const name of LEFT_OUT) registry.removeSingleMetric(name);
  }
  return registry.metrics();
}

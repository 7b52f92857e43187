import { Counter, Gauge, type Metric, Registry } from 'prom-client';
import { BUCKET_BOUNDS, type Histogram } from '../telemetry/histogram.js';

type Labels = Record<string, string>;
export type Series<Value = number> = readonly (readonly [Labels, Value])[];

const PREFIX = 'trackside_';

function histogramSamples(name: string, labels: Labels, histogram: Histogram) {
  let count = 0;
  const buckets = Array.from(histogram.buckets, (observations, index) => {
    const boundMs = BUCKET_BOUNDS[index];
    // Rounded, since a bound such as 0.00030000000000000003 could not be named in a query.
    const le = boundMs === undefined ? '+Inf' : Number((boundMs / 1000).toPrecision(12));
    count += observations;
    return { metricName: `${name}_bucket`, labels: { ...labels, le }, value: count };
  });
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: histogram.totalMs / 1000 },
    { metricName: `${name}_count`, labels, value: count },
  ];
}

/**
 * One scrape. The data path counts in plain numbers, which are copied into a fresh registry here,
 * so the series of a node that has left the cluster leave with it.
 */
export class Exposition {
  private readonly registry = new Registry();

  counter(name: string, help: string, values: number | Series): void {
    const { series, config } = this.describe(name, help, values);
    const counter = new Counter(config);
    for (const [labels, value] of series) counter.inc(labels, value);
  }

  gauge(name: string, help: string, values: number | Series): void {
    const { series, config } = this.describe(name, help, values);
    const gauge = new Gauge(config);
    // Without labels the library would invent a sample of 0 for an empty family.
    if (series.length === 0) gauge.remove({});
    for (const [labels, value] of series) gauge.set(labels, value);
  }

  /** The library's Histogram takes single observations only, so this is a custom collector. */
  histogram(shortName: string, help: string, series: Series<Histogram>): void {
    const name = PREFIX + shortName;
    const values = series.flatMap(([labels, value]) => histogramSamples(name, labels, value));
    const collector = { name, get: () => ({ name, help, type: 'histogram', values }) };
    this.registry.registerMetric(collector as unknown as Metric);
  }

  text(): Promise<string> {
    return this.registry.metrics();
  }

  private describe(name: string, help: string, values: number | Series) {
    const series: Series = typeof values === 'number' ? [[{}, values]] : values;
    const labelNames = Object.keys(series[0]?.[0] ?? {});
    return {
      series,
      config: { name: PREFIX + name, help, labelNames, registers: [this.registry] },
    };
  }
}

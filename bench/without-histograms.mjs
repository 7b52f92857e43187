// Loaded ahead of the proxy that the cost of metrics is measured against.
import { pathToFileURL } from 'node:url';

const { Histogram } = await import(
  new URL('telemetry/histogram.js', pathToFileURL(process.argv[1]))
);
for (const method of Object.getOwnPropertyNames(Histogram.prototype)) {
  if (method !== 'constructor') Histogram.prototype[method] = () => undefined;
}

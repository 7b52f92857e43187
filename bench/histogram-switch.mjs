// Loaded ahead of a proxy, so that SIGUSR2 switches its histograms off, and then on again.
import { pathToFileURL } from 'node:url';

const { Histogram } = await import(
  new URL('telemetry/histogram.js', pathToFileURL(process.argv[1]))
);
const { observe, repeatLast } = Histogram.prototype;
let isOn = true;

Object.assign(Histogram.prototype, {
  observe(ms, times) {
    if (isOn) observe.call(this, ms, times);
  },
  repeatLast(times) {
    if (isOn) repeatLast.call(this, times);
  },
});
process.on('SIGUSR2', () => (isOn = !isOn));

import { ensureTool } from '../scripts/tools.mjs';
import { startChild } from '../test/support/child.js';
import { KEY_COUNT, VALUE } from './data.js';
import type { Load, Shape } from './load.js';

export interface Data {
  keys?: number;
  valueBytes?: number;
  protocol?: 2 | 3;
}

export function redisBenchmark(
  command: 'get' | 'set',
  { connections, pipeline }: Shape,
  { keys = KEY_COUNT, valueBytes = VALUE.length, protocol }: Data = {},
): Load {
  return async (port, wanted) => {
    const requests = Math.ceil(wanted / pipeline) * pipeline;
    const options = { p: port, t: command, c: connections, P: pipeline, n: requests };
    const args = Object.entries({ ...options, h: '127.0.0.1', r: keys, d: valueBytes });
    const child = startChild(await ensureTool('redis-benchmark'), [
      ...args.flatMap(([flag, value]) => [`-${flag}`, String(value)]),
      ...(protocol === 3 ? ['-3'] : []),
      '--csv',
    ]);
    const { code } = await child.exited;
    // test, rps, mean, least, p50, p95, p99, most
    const fields = /^"[GS]ET",.*/m.exec(child.output())?.[0].replaceAll('"', '').split(',');
    if (code !== 0 || !fields) throw new Error(`redis-benchmark failed:\n${child.output()}`);
    const [, perSecond = NaN, , , p50 = NaN, , p99 = NaN] = fields.map(Number);
    return { requests, perSecond, p50, p99 };
  };
}

import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { createLog } from '../../src/telemetry/log.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function recorded(logLevel = 'info') {
  const lines = [];
  const write = (line) => lines.push(JSON.parse(line));
  return { lines, log: createLog({ logLevel, logFormat: 'json' }, { write }) };
}

it('writes one JSON object for each message at or above its level', () => {
  const { log, lines } = recorded();
  log.debug({}, 'Hidden');
  log.warn({ name: 'a\nb' }, 'Shown');
  expect(lines).toEqual([
    { level: 'warn', time: expect.any(String), name: 'a\\x0ab', msg: 'Shown' },
  ]);
});

it('writes nothing when silent', () => {
  const { log, lines } = recorded('silent');
  log.error({}, 'Hidden');
  expect(lines).toEqual([]);
});

it('cuts repeats short without hiding other messages, and then says how many it left out', () => {
  const { log, lines } = recorded();
  for (let attempt = 1; attempt <= 1000; attempt++) log.warn({ attempt }, 'Lost');
  log.warn({}, 'Other');
  expect(lines.map(({ msg }) => msg)).toEqual([...Array(5).fill('Lost'), 'Other']);
  vi.advanceTimersByTime(10_000);
  log.warn({ attempt: 1001 }, 'Lost');
  expect(lines.slice(6)).toMatchObject([{ attempt: 1000, suppressed: 995 }, { attempt: 1001 }]);
});

it.each([1, 20])('ends with the recovery, after %i outages within seconds', (outages) => {
  const { log, lines } = recorded();
  for (let outage = 0; outage < outages; outage++) {
    for (let attempt = 0; attempt < 9; attempt++) log.warn({}, 'Cannot reach the upstream');
    log.info({}, 'Connected');
  }
  vi.advanceTimersByTime(10_000);
  expect(lines.at(-1).msg).toBe('Connected');
  const failures = lines.filter(({ level }) => level === 'warn');
  expect(failures.reduce((sum, { suppressed = 1 }) => sum + suppressed, 0)).toBe(9 * outages);
});

it('shows in hex the characters that steer a terminal or reorder text', () => {
  const { log, lines } = recorded();
  log.warn({ key: 'é\u202e\x9b2J', keys: ['\x1b[0m'] }, 'Stale\u2066');
  expect(lines).toMatchObject([
    { key: 'é\\xe2\\x80\\xae\\xc2\\x9b2J', keys: ['\\x1b[0m'], msg: 'Stale\\xe2\\x81\\xa6' },
  ]);
});

it('bounds a flood of messages that all differ', () => {
  const { log, lines } = recorded();
  for (let i = 0; i < 1000; i++) log.warn({}, `Message ${i}`);
  vi.advanceTimersByTime(10_000);
  expect(lines).toHaveLength(201);
  expect(lines.at(-1).suppressed).toBe(800);
});

it('keeps passwords out, wherever an error or a URL carries them', () => {
  const { log, lines } = recorded();
  const refusal = 'ERR unknown command `HELLO`, with args beginning with: `3`, `AUTH`, `hunter2`';
  const error = Object.assign(new Error(refusal), { command: { args: ['hunter2'] } });
  log.error({ error, url: 'redis://:a@hunter2@db', target: { password: 'hunter2' } }, refusal);
  expect(lines).toMatchObject([{ error: 'ERR unknown command `HELLO`', url: 'redis://***@db' }]);
  expect(JSON.stringify(lines)).not.toContain('hunter2');
});

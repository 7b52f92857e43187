import { expect, vi } from 'vitest';
import { runCheck } from '../../src/check/run.js';
import { resolveSettings } from '../../src/config/settings.js';

export async function printCheck(upstream, options = {}, json = false) {
  const printed = vi.spyOn(console, 'log').mockImplementation(() => undefined);
  try {
    const settings = resolveSettings({ upstream: upstream.url ?? upstream, ...options });
    return { code: await runCheck(settings, { json }), text: printed.mock.calls.join('\n') };
  } finally {
    printed.mockRestore();
  }
}

/** The JSON report, with the exit code and the first node beside it. */
export async function check(upstream, options = {}) {
  const { code, text } = await printCheck(upstream, options, true);
  const report = JSON.parse(text);
  return { ...report, code, node: report.nodes[0] };
}

/** Matches a report with one error, whose fix says this. */
export const failure = (fix) => ({
  code: 1,
  result: 'failed',
  findings: [{ level: 'error', fix: expect.stringContaining(fix) }],
});

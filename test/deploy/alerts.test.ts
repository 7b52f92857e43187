import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { ensureTool } from '../../scripts/tools.mjs';
import { deployPath, readDeployFile } from './rehearsal.js';

const { rules } = parse(readDeployFile('prometheus/alerts.yaml')).groups[0];

it('the rules pass their cases under promtool', async () => {
  const args = ['test', 'rules', deployPath('prometheus/alerts.test.yaml')];
  const { status, stdout, stderr } = spawnSync(await ensureTool('promtool'), args);
  expect(status, `${stdout}${stderr}`).toBe(0);
});

it('every rule has a case in which it fires', () => {
  const fired = parse(readDeployFile('prometheus/alerts.test.yaml'))
    .tests.flatMap((test) => test.alert_rule_test)
    .filter((step) => step.exp_alerts.length > 0);
  expect(fired.map((step) => step.alertname)).toEqual(rules.map((rule) => rule.alert));
});

it("the manual gives every rule's runbook line", () => {
  const manual = readFileSync(new URL('../../docs/monitoring.md', import.meta.url), 'utf8');
  const rows = manual.replaceAll('`', '').match(/^\| Trackside.*/gm);
  const cells = rows.map((row) => row.split('|').map((cell) => cell.trim()));
  expect(cells.map(([, name, severity, , runbook]) => [name, severity, runbook])).toEqual(
    rules.map(({ alert, labels, annotations }) => [alert, labels.severity, annotations.runbook]),
  );
});

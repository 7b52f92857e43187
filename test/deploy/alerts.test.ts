import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { ensureTool } from '../../scripts/tools.mjs';
import { scratchFile } from '../config/scratch.js';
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

it("the dashboard's hit ratio counts the reads that would have hit under --shadow", async () => {
  const { panels } = JSON.parse(readDeployFile('grafana/dashboard.json'));
  const { expr } = panels.find(({ title }) => title === 'Hit ratio').targets[0];
  const perMinute = { cache_hits: 0, shadow_hits: 180, cache_misses: 60 };
  const test = {
    interval: '1m',
    input_series: Object.entries(perMinute).map(([name, step]) => ({
      series: `trackside_${name}_total{job="shop", instance="pod"}`,
      values: `0+${step}x10`,
    })),
    promql_expr_test: [
      {
        expr: expr.replace(/\$(job|instance)/g, '.+').replaceAll('$__rate_interval', '5m'),
        eval_time: '10m',
        exp_samples: [{ labels: '{}', value: 0.75 }],
      },
    ],
  };
  const args = ['test', 'rules', scratchFile(JSON.stringify({ tests: [test] }))];
  const { status, stdout, stderr } = spawnSync(await ensureTool('promtool'), args);
  expect(status, `${stdout}${stderr}`).toBe(0);
});

describe('in a fleet', () => {
  /** `series` gives one proxy's values by minute. `firing` gives, by minute, every alert then. */
  async function expectAlerts(series, firing) {
    const test = {
      interval: '1m',
      input_series: [0, 1, 2].flatMap((proxy) =>
        Object.entries(series(proxy)).map(([name, values]) => ({
          series: name.replace('{', `{job="shop", instance="pod-${proxy}", `),
          values,
        })),
      ),
      promql_expr_test: Object.entries(firing).map(([time, names]) => ({
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: time,
        exp_samples: names.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
      })),
    };
    const cases = { rule_files: [deployPath('prometheus/alerts.yaml')], tests: [test] };
    const args = ['test', 'rules', scratchFile(JSON.stringify(cases))];
    const { status, stdout, stderr } = spawnSync(await ensureTool('promtool'), args);
    expect(status, `${stdout}${stderr}`).toBe(0);
  }

  it('one outage of Redis raises one alert, and its end raises none', () => {
    const [outage, failing] = ['1x4 0x24 1x15', '0x4 600+600x24 15000x15'];
    const slow = 'trackside_command_duration_seconds_bucket{path="forwarded", le=';
    const during = ['TracksideUpstreamDown'];
    return expectAlerts(
      () => ({
        'trackside_ready{}': outage,
        'trackside_upstream_up{address="r"}': outage,
        'trackside_feed_healthy{address="r"}': '1x4 0x25 1x14',
        'trackside_commands_total{command="get", outcome="error"}': failing,
        [`${slow}"1"}`]: '0x45',
        [`${slow}"+Inf"}`]: failing,
      }),
      { '4m': [], '7m': during, '29m': during, '30m': [], '33m': [], '40m': [] },
    );
  });

  it('pods that start one after another raise none', () =>
    expectAlerts((proxy) => ({ 'trackside_ready{}': `_x${1 + 3 * proxy} 0x3 1x20` }), {
      '7m': [],
      '9m': [],
    }));
});

const readPage = (name) => readFileSync(new URL(`../../docs/${name}`, import.meta.url), 'utf8');

it('the manual lists every rule, with its severity and its link', () => {
  const rows = readPage('monitoring.md').matchAll(/^\| \[`(Trackside\w+)`\]\((.*?)\) +\| (\w+)/gm);
  expect([...rows].map(([, name, link, severity]) => [name, `docs/${link}`, severity])).toEqual(
    rules.map(({ alert, labels, annotations }) => [
      alert,
      annotations.runbook_url,
      labels.severity,
    ]),
  );
});

it('every link leads to a section on what to do', () => {
  const links = [...readPage('troubleshooting.md').matchAll(/^## (.*)/gm)].map(
    ([, heading]) => `docs/troubleshooting.md#${heading.toLowerCase().replaceAll(' ', '-')}`,
  );
  for (const { annotations } of rules) expect(links).toContain(annotations.runbook_url);
});

// Neither Helm nor Kustomize reads a file outside its folder. `npx vitest run -u` writes the copies.
it('the chart and the component carry the same rules', async () => {
  const source = readDeployFile('prometheus/alerts.yaml');
  const notice =
    '# A copy of deploy/prometheus/alerts.yaml, written by test/deploy/alerts.test.ts.\n';
  await expect(notice + source).toMatchFileSnapshot(deployPath('helm/trackside/files/alerts.yaml'));

  const head =
    'apiVersion: monitoring.coreos.com/v1\nkind: PrometheusRule\nmetadata:\n  name: trackside\n';
  await expect(`${notice}${head}spec:\n${source.replace(/^(?=.)/gm, '  ')}`).toMatchFileSnapshot(
    deployPath('kubernetes/components/monitoring/prometheus-rule.yaml'),
  );
});

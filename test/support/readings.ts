import type { Client } from './client.js';

/** INFO's fields by name, from a server or the proxy. */
export async function readInfo(client: Client, section?: string): Promise<Record<string, string>> {
  const text = (await client.must('INFO', ...(section ? [section] : []))) as string;
  const fields: Record<string, string> = {};
  for (const [, name = '', value = ''] of text.matchAll(/^([^#:\r\n]+):(.*)$/gm)) {
    fields[name] = value;
  }
  return fields;
}

/** One numeric INFO field. A field that is absent throws, so a typo cannot pass for zero. */
export async function infoNumber(client: Client, field: string): Promise<number> {
  const value = (await readInfo(client))[field];
  if (value === undefined) throw new Error(`INFO has no field ${field}`);
  return Number(value);
}

/** How often the server has run a command, by INFO commandstats. */
export async function commandCalls(client: Client, command: string): Promise<number> {
  const stats = (await readInfo(client, 'commandstats'))[`cmdstat_${command.toLowerCase()}`];
  return Number(/calls=(\d+)/.exec(stats ?? '')?.[1] ?? 0);
}

interface HasAdminPort {
  adminPort: number;
}

export async function adminGet(
  { adminPort }: HasAdminPort,
  path: string,
): Promise<{ status: number; body: string }> {
  const response = await fetch(`http://127.0.0.1:${adminPort}${path}`);
  return { status: response.status, body: await response.text() };
}

/** Every sample in /metrics, keyed as it is printed: `name{label="value"}`. */
export async function readMetrics(proxy: HasAdminPort): Promise<Map<string, number>> {
  const { body } = await adminGet(proxy, '/metrics');
  const samples = [...body.matchAll(/^([^#\s].*) (\S+)$/gm)];
  return new Map(samples.map(([, series = '', value]) => [series, Number(value)]));
}

/** The sum of a metric's samples that carry these labels. An unknown metric throws. */
export async function metric(
  proxy: HasAdminPort,
  name: string,
  labels: Record<string, string> = {},
): Promise<number> {
  const samples = [...(await readMetrics(proxy))].filter(([key]) => key.split('{')[0] === name);
  if (samples.length === 0) throw new Error(`/metrics has no ${name}`);
  const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
  return samples
    .filter(([series]) => wanted.every((pair) => series.includes(pair)))
    .reduce((sum, [, value]) => sum + value, 0);
}

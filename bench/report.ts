import type { Case } from './cases.js';
import type { Outcome } from './contest.js';
import type { Figure, Growth } from './growth.js';
import type { Row } from './rows.js';
import type { UpstreamCost } from './scaling.js';

export type RowResult = Pick<Row, 'id' | 'title'> & Outcome;
export type CaseResult = Omit<Case, 'measure'> & { figures: Figure[] };
export type GrowthResult = Omit<Growth, 'measure'> & { tenth: Figure[]; full: Figure[] };

const digits = (value: number): string =>
  value.toLocaleString('en', { maximumSignificantDigits: 3 });

/** Rounded down, so that a ratio never reads as better than it is. */
export const times = (ratio: number): string => `${(Math.floor(ratio * 100) / 100).toFixed(2)}×`;

function table(lines: string[][]): string {
  const width = (column: number) => Math.max(...lines.map((cells) => cells[column]?.length ?? 0));
  const pad = (cell: string, at: number) => cell[at === 0 ? 'padEnd' : 'padStart'](width(at));
  return lines.map((cells) => `  ${cells.map(pad).join('  ').trimEnd()}\n`).join('');
}

export function describeRow({ title, ratio, standings }: RowResult): string {
  const range = `${times(ratio.least)} to ${times(ratio.most)}`;
  const thousands = (rate: number) => digits(rate / 1000);
  return (
    `${title}: ${times(ratio.median)} ${standings[1]?.name} (${range})\n` +
    table([
      ['', 'thousand/s', 'spread', 'p50 ms', 'p99 ms', 'CPU µs/request', 'server commands/request'],
      ...standings.map(({ name, perSecond, p50, p99, cpuMicroseconds, serverCommands }) => [
        name,
        thousands(perSecond.median),
        `${thousands(perSecond.least)}-${thousands(perSecond.most)}`,
        ...[p50, p99, cpuMicroseconds].map(digits),
        Number.isNaN(serverCommands) ? '' : digits(serverCommands),
      ]),
    ])
  );
}

const amount = (figure: Figure | undefined) => `${digits(figure?.value ?? NaN)} ${figure?.unit}`;

export const describeCase = ({ title, figures }: CaseResult): string =>
  `${title}\n${table(figures.map((figure) => [figure.name, amount(figure)]))}`;

export function describeGrowth({ items, size, tenth, full }: GrowthResult): string {
  return `${digits(size)} ${items}\n${table([
    ['', 'at a tenth', 'at full size'],
    ...full.map((figure, at) => [figure.name, amount(tenth[at]), amount(figure)]),
  ])}`;
}

export function describeUpstreamCost(costs: UpstreamCost[]): string {
  const line = (name: string, value: (cost: UpstreamCost) => number) => [
    name,
    ...costs.map((cost) => digits(value(cost))),
  ];
  const steady = (['idle', 'holding'] as const).flatMap((state) => [
    line(`${state}: connections`, (cost) => cost[state].connections),
    line(`${state}: commands per second`, (cost) => cost[state].commandsPerSecond),
    line(`${state}: middle tier's connections`, (cost) => cost[state].middleConnections),
    line(`${state}: its commands per second`, (cost) => cost[state].middleCommandsPerSecond),
  ]);
  return `The upstream's cost on the ${costs[0]?.feed} feed\n${table([
    line('proxies', ({ proxies }) => proxies),
    line('middle tiers', ({ hasMiddleTier }) => Number(hasMiddleTier)),
    ...steady,
    line('messages per write of a held key', ({ messagesPerWrite }) => messagesPerWrite.held),
    line('messages per write of another', ({ messagesPerWrite }) => messagesPerWrite.unheld),
    line('commands for all to read a changed key', (cost) => cost.commandsPerRefill),
  ])}`;
}

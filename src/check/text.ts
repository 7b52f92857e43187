import { versionNumber } from '../commands/emulation/emulation.js';
import type { NodeReport, Report } from './report.js';

const WIDTH = 100;
const LABEL_WIDTH = 18;

const NAMED_GAINS = 8;

const VERDICTS: Readonly<Record<Report['result'], string>> = {
  ready: 'Ready to deploy.',
  warnings: 'The proxy would run, with the warnings below.',
  failed: 'Not ready: fix the errors below.',
};

/** A label, then each text wrapped beside it. What the server said cannot steer the terminal. */
function row(label: string, ...texts: string[]): string[] {
  const line = new RegExp(`\\S.{0,${WIDTH - LABEL_WIDTH - 1}}(?= |$)|\\S+`, 'g');
  return texts
    .flatMap((text) => text.replace(/\p{Cc}/gu, ' ').match(line) ?? [])
    .map((text, index) => (index === 0 ? `  ${label}` : '').padEnd(LABEL_WIDTH) + text);
}

function nodeLines(node: NodeReport): string[] {
  const whole = node.guarantees.filter(({ limit }) => !limit).map(({ name }) => name);
  const limited = node.guarantees.filter(({ limit }) => limit);
  return [
    node.address,
    ...row('Server', `version ${node.version ?? 'unknown'}, ${node.role ?? 'role unknown'}`),
    ...row('TLS', node.tls),
    ...row('Authentication', node.authentication),
    ...row('Feed', node.feed ?? 'cannot start'),
    ...row('Passed over', ...node.passedOver.map(({ feed, reason }) => `${feed}: ${reason}`)),
    ...row('Cache', node.cache ? 'on' : 'off'),
    ...row('Hold in full', whole.join(', ')),
    ...row('Limited', ...limited.map(({ name, limit }) => `${name}: ${limit}`)),
  ];
}

function changeLines(nodes: readonly NodeReport[]): string[] {
  const changed = nodes.filter(({ changes }) => changes.length > 0);
  if (changed.length === 0)
    return nodes.length > 0 ? ['A start would change nothing on the server.'] : [];
  return changed.flatMap(({ address, changes }) => [
    `A start would change ${address}`,
    ...row('The proxy', ...changes),
  ]);
}

/** One setting serves every node, so the oldest decides. */
function claimLines(nodes: readonly NodeReport[]): string[] {
  const [oldest] = nodes
    .filter(({ gains }) => gains.commands.length + gains.options.length > 0)
    .sort((a, b) => versionNumber(a.version ?? undefined) - versionNumber(b.version ?? undefined));
  const claim = oldest?.infoVersion;
  if (!claim) {
    return row(
      'Version',
      'Leave out --info-version: a higher one promises streams or scripts that would fail.',
    );
  }
  return [
    ...row(
      'Version',
      `For a program that refuses an old Redis, give --info-version ${claim.version}.`,
    ),
    ...row('Would fail', ...claim.stillFailing),
  ];
}

function gainLines(nodes: readonly NodeReport[]): string[] {
  const commands = [...new Set(nodes.flatMap(({ gains }) => gains.commands))];
  const options = new Set(nodes.flatMap(({ gains }) => gains.options));
  if (commands.length + options.size === 0) return [];
  const examples =
    commands.slice(0, NAMED_GAINS).join(', ') + (commands.length > NAMED_GAINS ? ', ...' : '');
  return [
    `Clients would gain ${commands.length} commands, and newer options of ${options.size}. --json lists them.`,
    ...row('Commands', examples),
    ...claimLines(nodes),
  ];
}

export function asText({ nodes, findings, result }: Report): string {
  const problems = findings.map(({ level, address, problem, fix }) => [
    (level === 'error' ? 'Error' : 'Warning') + (address ? ` on ${address}` : ''),
    ...row('Problem', problem),
    ...row('Fix', fix),
  ]);
  return [
    [VERDICTS[result], ...changeLines(nodes)],
    ...problems,
    ...nodes.map(nodeLines),
    gainLines(nodes),
  ]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}

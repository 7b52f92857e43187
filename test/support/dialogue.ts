// Plays a script of several connections and writes down every byte that each of them gets.
//
//   a> GET k                 connection `a`, opened on first use, sends this and waits
//   a> SET k 'x y' ; GET k   a pipeline
//   a> BLPOP q 0 &           waits until the server has blocked it
//   a<                       takes the reply to the blocked command
//   a closes
//   b> CLIENT UNBLOCK $a     $a is the client ID of `a`
//   b> SET k 1 => a:k        what must happen besides plain replies, in any order: `error`, or
//                            NAME:KEY, NAME:null, NAME:closed, NAME:message or another push type
import { type Client, connect, type Frame } from './client.js';
import type { Stage } from './rig.js';
import { until } from './wait.js';

export interface Step {
  line: string;
  replies: string[];
  /** The bytes of the pushes that arrived, by connection. */
  pushes: Record<string, string[]>;
  /** The step in the notation that follows `=>`. */
  events: string[];
}

interface Line {
  text: string;
  name: string;
  action: 'send' | 'block' | 'collect' | 'close';
  commands: string[][];
  promised: string[];
}

export function words(text: string): string[] {
  return [...text.matchAll(/'([^']*)'|[^ ]+/g)].map(([word, quoted]) => quoted ?? word);
}

export function parseScript(script: string): Line[] {
  return (script.match(/[^ \n][^\n]*/g) ?? []).map((text) => {
    const [left = '', right = ''] = text.split(' => ');
    const [, name, verb, rest = '', blocks] = /^(\w+)(>|<| closes)(.*?)( &)? *$/s.exec(left) ?? [];
    if (!name) throw new Error(`Not a line of a script: ${text}`);
    const action = verb === '>' ? (blocks ? 'block' : 'send') : verb === '<' ? 'collect' : 'close';
    const commands = verb === '>' ? rest.split(' ; ').map(words) : [];
    return { text, name, action, commands, promised: words(right).sort() };
  });
}

class Speaker {
  awaited: Promise<string[]> | undefined;
  inTransaction = false;
  /** A PING would use up CLIENT CACHING, which holds for one command. */
  cachingSet = false;
  gone = false;

  constructor(
    readonly client: Client,
    readonly id: number,
  ) {}

  send(commands: string[][]): Promise<string[]> {
    return Promise.all(
      commands.map(async (args) => {
        const reply = await this.client.raw(...args).catch(() => '(no reply)');
        const text = args.join(' ').toUpperCase();
        if (text === 'MULTI' && reply === '+OK\r\n') this.inTransaction = true;
        if (/^(EXEC|DISCARD|RESET|QUIT)$/.test(text)) this.inTransaction = false;
        this.cachingSet = text.startsWith('CLIENT CACHING');
        const isId = /^CLIENT (ID|GETREDIR)$/.test(text);
        return isId ? reply.replace(/^:([1-9]\d*)/, ':<id $1>') : markIds(reply);
      }),
    );
  }

  get canPing(): boolean {
    return !this.awaited && !this.inTransaction && !this.cachingSet;
  }
}

/** Client IDs and the server's name and version are all that may differ between two servers. */
export function markIds(reply: string): string {
  return reply
    .replace(/(?<=\n(?:id|redirect|tracking-redir-broken)\r\n):([1-9]\d*)/g, ':<id $1>')
    .replace(/(?<=\nversion\r\n)\$\d+\r\n[\d.]+/, '<version>');
}

/** One frame for each key, so that neither the order nor the grouping of keys matters. */
function splitByKey({ raw, invalidated }: Frame): string[] {
  if (!invalidated) return [markIds(raw)];
  const envelope = raw.slice(0, raw.indexOf('invalidate\r\n*') + 'invalidate\r\n'.length);
  return invalidated.map((key) => envelope + key);
}

function describePush({ value, invalidated }: Frame): string[] {
  if (invalidated === undefined) return [String((value as string[])[0])];
  return invalidated ?? ['null'];
}

/** Messages may lag a reply on another connection, so it waits for those in `expected`. */
export async function playScript(
  stage: Stage,
  script: string,
  protocol: 2 | 3,
  expected: Step[] = [],
): Promise<Step[]> {
  const lines = parseScript(script);
  const speakers = new Map<string, Speaker>();
  for (const name of new Set(lines.map((line) => line.name))) {
    const client = await stage.open(protocol);
    speakers.set(name, new Speaker(client, Number(await client.must('CLIENT', 'ID'))));
  }
  const nameOf = (id: string) => [...speakers].find(([, it]) => it.id === Number(id))?.[0];
  const nameIds = (text: string) => text.replace(/<id (\d+)>/g, (_, id) => `$${nameOf(id) ?? id}`);
  const fillId = (word: string) =>
    String((word[0] === '$' && speakers.get(word.slice(1))?.id) || word);

  async function act({ name, action, commands }: Line): Promise<string[]> {
    const speaker = speakers.get(name) as Speaker;
    if (action === 'close') {
      speaker.gone = true;
      await speaker.client.close();
      const observer = await connect(stage.port);
      await until(async () => (await observer.must('CLIENT', 'LIST', 'ID', speaker.id)) === '');
      await observer.close();
      speaker.awaited = undefined;
      return [];
    }
    const replies = speaker.awaited ?? speaker.send(commands.map((args) => args.map(fillId)));
    speaker.awaited = action === 'block' ? replies : undefined;
    if (action !== 'block') return replies;
    await stage.blocked([...speakers.values()].filter((it) => it.awaited).length);
    return [];
  }

  async function listen(name: string, step: Step, due: string[]): Promise<void> {
    const speaker = speakers.get(name) as Speaker;
    const { client } = speaker;
    if (speaker.gone || !speaker.canPing) return;
    const messages = due.filter((event) => new RegExp(`^${name}:[ps]?message$`).test(event));
    await until(() => client.pushes.length >= messages.length, { what: step.line, interval: 1 });
    await client.call('PING').catch(() => (speaker.gone = true));
    if (speaker.gone) step.events.push(`${name}:closed`);
    const frames = client.pushes.splice(0);
    const invalidations = frames.filter((frame) => frame.invalidated !== undefined);
    const others = frames.filter((frame) => frame.invalidated === undefined);
    const bytes = [...invalidations.flatMap(splitByKey).sort(), ...others.flatMap(splitByKey)];
    const strays = client.unclaimed.splice(0).map((frame) => `stray ${frame.raw}`);
    if (bytes.length + strays.length > 0) step.pushes[name] = [...bytes.map(nameIds), ...strays];
    step.events.push(...frames.flatMap(describePush).map((event) => `${name}:${event}`));
  }

  const steps: Step[] = [];
  for (const line of lines) {
    const replies = (await act(line)).map(nameIds);
    const events = replies.some((reply) => reply.startsWith('-')) ? ['error'] : [];
    const step: Step = { line: line.text, replies, pushes: {}, events };
    const due = expected[steps.length]?.events ?? [];
    await Promise.all([...speakers.keys()].map((name) => listen(name, step, due)));
    events.sort();
    steps.push(step);
  }
  await Promise.all([...speakers.values()].map(({ client }) => client.close()));
  return steps;
}

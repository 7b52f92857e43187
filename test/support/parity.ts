// Tests that say "the same as a modern Redis" by playing the same thing to both.
import { expect, it, type TestContext } from 'vitest';
import { modernBinary, upstreamBinary } from './binaries.js';
import { connect } from './client.js';
import { markIds, parseScript, playScript, type Step } from './dialogue.js';
import type { Rig, Stage } from './rig.js';

interface Conditions {
  /** By default, RESP3 alone. */
  protocols?: (2 | 3)[];
  /** The oldest upstream version that behaves this way, where its commands do not tell. */
  since?: number;
}

export const BOTH: Conditions = { protocols: [2, 3] };

const ANSWERED_BY_PROXY = new Set(['hello', 'reset', 'client']);

/** Whether the binary under test is at least this version, such as 6.2, and has these commands. */
export async function upstreamHas(commands: string[], since = 0): Promise<boolean> {
  const [modern, binary] = [await modernBinary(), await upstreamBinary()];
  const lacks = (name: string) =>
    modern.commands.has(name) && !binary.commands.has(name) && !ANSWERED_BY_PROXY.has(name);
  return parseFloat(binary.version) >= since && !commands.some((it) => lacks(it.toLowerCase()));
}

/** Skips, with a note, on a real old server. With the default binary nothing is ever skipped. */
export async function needs(context: TestContext, commands: string[], since = 0): Promise<void> {
  if (!(await upstreamHas(commands, since))) context.skip('the upstream is too old for this');
}

/** Other versions word their errors differently, and have modules of their own in HELLO's reply. */
async function allowWording<T>(transcript: T): Promise<T> {
  if ((await upstreamBinary()).version === (await modernBinary()).version) return transcript;
  return JSON.parse(JSON.stringify(transcript), (_, value) =>
    typeof value === 'string'
      ? value.replace(/(?<=^|\n)(-[A-Z]+) [^\r]*/g, '$1').replace(/(?<=\nmodules\r\n)[^]*/, '')
      : value,
  );
}

/**
 * A flush that crosses a heartbeat cannot be told from another writer's, and costs one more null
 * invalidation. That is allowed now and then, so such a run is played again; every time, it fails.
 */
export const REPLAYS = 2;

const countNulls = (steps: Step[]): number =>
  steps.flatMap((step) => step.events).filter((event) => event.endsWith(':null')).length;

/** See dialogue.ts for the script. The oracle must do what it promises, and the proxy the same. */
export function likeRedis(rig: Rig, name: string, script: string, when: Conditions = {}): void {
  const { protocols = [3], since } = when;
  const lines = parseScript(script);
  const commands = lines.flatMap((line) => line.commands.map((args) => args[0] ?? ''));
  for (const protocol of protocols) {
    it(when.protocols ? `${name} (RESP${protocol})` : name, async (context) => {
      const expected = await rig.onOracle(protocol + script, (oracle) =>
        playScript(oracle, script, protocol),
      );
      expect(expected.map(({ line, events }) => [line, events])).toEqual(
        lines.map(({ text, promised }) => [text, promised]),
      );
      if (rig.stage.kind === 'oracle') return;
      await needs(context, commands, since);
      let actual = await playScript(rig.stage, script, protocol, expected);
      for (let left = REPLAYS; left > 0 && countNulls(actual) > countNulls(expected); left--) {
        await rig.stage.reset();
        actual = await playScript(rig.stage, script, protocol, expected);
      }
      expect(await allowWording(actual)).toEqual(await allowWording(expected));
    });
  }
}

/** Everything that a new connection gets for these bytes, up to its close. */
export async function answerTo(stage: Stage, bytes: string, pieceSize = Infinity): Promise<string> {
  const client = await connect(stage.port);
  let answer = '';
  client.onFrame = (frame) => (answer += frame.raw);
  for (let at = 0; at < bytes.length && !client.isClosed; at += pieceSize) {
    await new Promise((sent) =>
      client.socket.write(bytes.slice(at, at + pieceSize), 'latin1', sent),
    );
    await new Promise(setImmediate);
  }
  await client.closed;
  return markIds(answer + client.partial).replace(/<id \d+>/g, '<id>');
}

/** The bytes must make the server close the connection, with QUIT or a protocol error. */
export function bytesLikeRedis(
  rig: Rig,
  name: string,
  bytes: string,
  { shows, pieceSize }: { shows: string | RegExp; pieceSize?: number },
): void {
  it(name, async () => {
    const expected = await rig.onOracle(bytes, (oracle) => answerTo(oracle, bytes));
    expect(expected).toMatch(shows);
    const actual = await answerTo(rig.stage, bytes, pieceSize);
    expect(await allowWording(actual)).toBe(await allowWording(expected));
  });
}

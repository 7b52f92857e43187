import { createRequire } from 'node:module';
import type * as Pino from 'pino';
import type * as PinoPretty from 'pino-pretty';
import type { Settings } from '../config/settings.js';
import { visible } from './readable.js';

type Level = 'debug' | 'info' | 'warn' | 'error';
type Fields = Readonly<Record<string, unknown>>;

/** A message stays constant, with what varies in the fields, since repeats are known by it. */
export type Log = Readonly<Record<Level, (fields: Fields, message: string) => void>>;

const REPEATS_PER_WINDOW = 5;
const WINDOW_MS = 10_000;
const MESSAGES_PER_WINDOW = 200;
const MAX_FIELD_LENGTH = 2000;
/** Lines are dropped beyond this, so that a stalled log reader cannot stall the proxy. */
const MAX_UNWRITTEN_BYTES = 1024 * 1024;
const STDERR = 2;

const require = createRequire(import.meta.url);

export function createLog(
  { logLevel, logFormat }: Pick<Settings, 'logLevel' | 'logFormat'>,
  destination?: Pino.DestinationStream,
): Log {
  const ignore = () => undefined;
  if (logLevel === 'silent') return { debug: ignore, info: ignore, warn: ignore, error: ignore };

  const pino = require('pino') as typeof Pino.pino;
  const logger = pino(
    {
      level: logLevel,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      redact: [
        'password',
        '*.password',
        'upstreamPassword',
        'sentinelPassword',
        'sentinelListenPassword',
      ],
    },
    destination ?? standardError(logFormat),
  );
  const write = limitRepeats((level, fields, message) => {
    const entries = Object.entries(fields).map(([name, value]) => [name, presentable(value)]);
    logger[level](Object.fromEntries(entries), visible(withoutSecrets(message)));
  });
  const at = (level: Level) =>
    logger.isLevelEnabled(level)
      ? (fields: Fields, message: string) => write(level, fields, message)
      : ignore;
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

function standardError(format: Settings['logFormat']): Pino.DestinationStream {
  if (format === 'json' || (format === 'auto' && !process.stderr.isTTY)) {
    const pino = require('pino') as typeof Pino.pino;
    return pino.destination({ dest: STDERR, sync: false, maxLength: MAX_UNWRITTEN_BYTES });
  }
  const pretty = require('pino-pretty') as typeof PinoPretty.build;
  return pretty({ destination: STDERR, sync: true, singleLine: true });
}

type Write = (level: Level, fields: Fields, message: string) => void;

interface Repeats {
  readonly level: Level;
  readonly latest: Fields;
  readonly count: number;
  suppressed: number;
}

/** Lets a few of each message through per window, and says later how many were left out. */
function limitRepeats(write: Write): Write {
  /** In the order of each message's latest use, so that the last line tells the present state. */
  const seen = new Map<string, Repeats>();
  let overflow = 0;

  function writeSuppressed(): void {
    for (const [message, repeats] of seen) {
      const { level, latest, suppressed } = repeats;
      if (suppressed > 0) write(level, { ...latest, suppressed }, message);
      repeats.suppressed = 0;
    }
  }

  function closeWindow(): void {
    writeSuppressed();
    if (overflow > 0) write('warn', { suppressed: overflow }, 'Too many messages to log');
    seen.clear();
    overflow = 0;
  }

  return (level, fields, message) => {
    if (seen.size === 0) setTimeout(closeWindow, WINDOW_MS).unref();
    const before = seen.get(message);
    if (!before && seen.size === MESSAGES_PER_WINDOW) return void overflow++;
    const count = (before?.count ?? 0) + 1;
    const isWritten = count <= REPEATS_PER_WINDOW;
    const suppressed = isWritten ? 0 : (before?.suppressed ?? 0) + 1;
    seen.delete(message);
    seen.set(message, { level, latest: fields, count, suppressed });
    if (!isWritten) return;
    // A recovery is told at this level, and must not be followed by older word of the fault.
    if (level === 'info') writeSuppressed();
    write(level, fields, message);
  };
}

// Only an error's message is kept: ioredis attaches the failed command, with its arguments.
function presentable(value: unknown): unknown {
  const shown = value instanceof Error ? value.message : value;
  if (Array.isArray(shown)) return shown.map(presentable);
  return typeof shown === 'string'
    ? visible(withoutSecrets(shown.slice(0, MAX_FIELD_LENGTH)))
    : shown;
}

// Redis repeats the arguments of a command that it does not know, and those of HELLO hold a password.
function withoutSecrets(text: string): string {
  return text.replace(/,? with args beginning with.*/s, '').replace(/:\/\/\S*@/g, '://***@');
}

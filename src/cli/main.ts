import { existsSync, statSync } from 'node:fs';
import { ConfigError } from '../config/error.js';
import { readFlags } from '../config/flags.js';
import { checked, configPath, gather, requireFiles } from '../config/gather.js';
import { hintAtRedisUrl, strayVariables } from '../config/variables.js';
import { contentOf, watchFile } from '../config/watch.js';
import { createLog } from '../telemetry/log.js';
import { findServer, startEmbedded } from './embedded.js';
import { serveUntilSignalled } from './serve.js';
import { welcome } from './welcome.js';

const BAD_CONFIGURATION = 2;

/** Resolves to the path of a redis-server or valkey-server. */
type ServerSource = () => Promise<string>;

/** Runs the command. With `demoServer`, a missing upstream is taken to mean --embedded. */
export async function main(args: readonly string[], demoServer?: ServerSource): Promise<void> {
  try {
    await run(args, demoServer);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    console.error(error.message.replace(/^/gm, 'trackside: '));
    process.exit(BAD_CONFIGURATION);
  }
}

async function run(args: readonly string[], demoServer: ServerSource | undefined): Promise<void> {
  const flags = await readFlags(args);
  if (flags.command === 'print') return console.log(flags.text);

  const path = configPath(flags, process.env);
  // Read first, so that a change during the start is not missed. A pipe can be read only once.
  const isFile = path !== undefined && existsSync(path) && statSync(path).isFile();
  const file = isFile ? { path, content: contentOf(path) } : undefined;
  const gathered = await gather(flags, process.env);
  const upstream = gathered.get('upstream');
  const serving = flags.command === 'serve';
  if (flags.embedded && (upstream || !serving)) {
    throw new ConfigError(`--embedded cannot be used with ${upstream?.name ?? 'check'}.`);
  }
  if (!upstream && !(serving && (flags.embedded || demoServer))) {
    const otherwise = serving ? ', or --embedded for a throwaway Redis' : '';
    throw new ConfigError(
      `No upstream is set. Give --upstream redis://host:6379${otherwise}.${hintAtRedisUrl(process.env)}`,
    );
  }
  const embedded =
    serving && !upstream ? await startEmbedded(await (demoServer ?? findServer)()) : undefined;
  const standIn = embedded && { key: 'upstream', value: embedded.url, name: '--embedded' };
  if (standIn) gathered.set('upstream', standIn);

  const { settings, origins } = checked(gathered);
  const log = createLog(settings);
  for (const stray of strayVariables(process.env)) {
    log.warn(stray, 'Ignoring a variable that is not a setting');
  }
  if (!serving) {
    const { runCheck } = await import('../check/run.js');
    process.exitCode = await runCheck(settings, { json: flags.json });
    return;
  }
  requireFiles(gathered);
  if (settings.watchConfig && !file) {
    throw new ConfigError(`${origins.get('watchConfig')} needs a file. Name one with --config.`);
  }
  const warnOfIdleLines = (all: typeof gathered) => {
    for (const { name, beats } of all.values()) {
      if (beats) log.warn({ line: beats, by: name }, 'A flag or variable overrides the file');
    }
  };
  warnOfIdleLines(gathered);
  const readAgain = async () => {
    const latest = await gather(flags, process.env);
    if (standIn && !latest.has('upstream')) latest.set('upstream', standIn);
    const configuration = checked(latest);
    requireFiles(latest);
    warnOfIdleLines(latest);
    return configuration;
  };
  const { addresses, reload } = await serveUntilSignalled({ settings, origins }, readAgain, log);
  if (settings.watchConfig && file) watchFile(file.path, file.content, reload);
  if (embedded) console.log(welcome(addresses, embedded));
}

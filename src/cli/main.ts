import { ConfigError } from '../config/error.js';
import { readFlags } from '../config/flags.js';
import { checked, gather, requireFiles } from '../config/gather.js';
import { strayVariables } from '../config/variables.js';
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

  const gathered = await gather(flags, process.env);
  const upstream = gathered.get('upstream');
  const serving = flags.command === 'serve';
  if (flags.embedded && (upstream || !serving)) {
    throw new ConfigError(`--embedded cannot be used with ${upstream?.name ?? 'check'}.`);
  }
  if (!upstream && serving && !flags.embedded && !demoServer) {
    throw new ConfigError(
      'No upstream is set. Give --upstream redis://host:6379, or --embedded for a throwaway Redis.',
    );
  }
  const embedded =
    serving && !upstream ? await startEmbedded(await (demoServer ?? findServer)()) : undefined;
  if (embedded)
    gathered.set('upstream', { key: 'upstream', value: embedded.url, name: '--embedded' });

  const { options, settings } = checked(gathered);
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
  const proxy = await serveUntilSignalled(options, log);
  if (embedded) console.log(welcome(proxy, embedded));
}

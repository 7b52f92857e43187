import { isatty } from 'node:tty';
import { setFlagsFromString } from 'node:v8';
import type { Origins } from '../config/in-force.js';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../config/target.js';
import type { ProxyServer } from '../proxy.js';
import type { Log } from '../telemetry/log.js';

const STDERR = 2;

interface Configuration {
  readonly settings: Settings;
  readonly origins: Origins;
}

/**
 * Starts the proxy. SIGHUP reloads it from `readAgain`, as does the `reload` that is returned.
 * SIGTERM drains it; a second signal, or Ctrl-C, ends the process at once.
 */
export async function serveUntilSignalled(
  { settings, origins }: Configuration,
  readAgain: () => Promise<Configuration>,
  log: Log,
) {
  let drainable: ProxyServer | undefined;
  // The handlers come first, since a container's first process ignores a signal that has none.
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      if (signal === 'SIGINT' || !drainable) {
        log.info({ signal }, 'Stopping at once');
        process.exit(0);
      }
      log.info({ signal }, 'Stopping once clients have gone; signal again to stop at once');
      void drainable.drain().then(() => process.exit(0));
      drainable = undefined;
    });
  }
  // Left alone, V8 lets garbage reach three times what is live, which a sidecar's limit would not.
  setFlagsFromString('--heap-growing-percent=40');
  const starting = import('../proxy.js').then(async ({ ProxyServer }) => {
    const proxy = new ProxyServer(settings, origins);
    return { proxy, ...(await proxy.start()) };
  });
  async function reload(): Promise<boolean> {
    const { proxy } = await starting;
    try {
      const latest = await readAgain();
      proxy.reload(latest.settings, latest.origins);
      return true;
    } catch (error) {
      proxy.noteFailedReload(error);
      return false;
    }
  }
  // A start that fails is reported below.
  onHangUp(() => void reload().catch(() => undefined));
  const { proxy, address, adminAddress } = await starting;
  drainable = proxy;
  const addresses = {
    address: formatAddress(address),
    adminAddress: adminAddress ? formatAddress(adminAddress) : '',
  };
  return { addresses, reload };
}

/** A terminal that closes sends SIGHUP too, and a proxy that was started in it goes with it. */
function onHangUp(reload: () => void): void {
  const hadTerminal = isatty(STDERR);
  process.on('SIGHUP', () => {
    if (!hadTerminal || isatty(STDERR)) return reload();
    // Node crashes in an ordinary exit once its terminal has gone, so the signal ends it.
    process.removeAllListeners('SIGHUP').kill(process.pid, 'SIGHUP');
  });
}

import type { Server as HttpServer } from 'node:http';
import type { Server, Socket } from 'node:net';
import { createAdminServer } from './admin/server.js';
import { Audit } from './coherence/audit.js';
import { Coherence } from './coherence/coherence.js';
import { MiddleTier } from './coherence/middle-tier.js';
import { commandNames, CommandTable } from './commands/table.js';
import { requireCertificates } from './config/certificates.js';
import { CACHE_KEYS, LOG_KEYS } from './config/reload.js';
import { ConfigError } from './config/error.js';
import { type Origins, SettingsInForce } from './config/in-force.js';
import type { Settings } from './config/settings.js';
import { kebabCase } from './config/spelling.js';
import { type Address, formatAddress } from './config/target.js';
import { keepLoginsFresh } from './downstream/client-login.js';
import { Clients } from './downstream/clients.js';
import { HeldUpLinks } from './downstream/held-up-links.js';
import { createListener } from './downstream/listener.js';
import { refreshKeyAccess } from './downstream/local/config.js';
import { createSentinelPort } from './downstream/sentinel-port/server.js';
import type { Services } from './downstream/services.js';
import { clock } from './io/clock.js';
import { listen } from './io/listen.js';
import { reasonOf } from './io/reason.js';
import { takeSnapshot, viewClients } from './snapshot.js';
import { Counters } from './telemetry/counters.js';
import { createLog } from './telemetry/log.js';
import { pause } from './io/backoff.js';
import { Dialer } from './upstream/links/dialer.js';
import { exposesUpstream } from './upstream/access/exposure.js';
import { Logins } from './upstream/access/logins.js';
import { KeyAccess } from './upstream/access/key-access.js';
import { createTopology } from './upstream/topology.js';

const KEY_ACCESS_MS = 1000;
/** After the drain period, how long replies that are on their way are waited for. */
const LAST_REPLIES_MS = 2000;

/** Wires the parts together, and starts and stops them. */
export class ProxyServer {
  private readonly services: Services;
  private readonly inForce: SettingsInForce;
  private readonly listener: Server;
  private readonly sentinelPort: Server | undefined;
  private readonly admin: HttpServer;
  private readonly sockets = new Set<Socket>();
  private readonly stopped = new AbortController();
  private isDraining = false;
  private onLastSocket: (() => void) | undefined;
  private closing: Promise<void> | undefined;

  constructor(wanted: Settings, origins: Origins = new Map()) {
    this.inForce = new SettingsInForce(wanted, origins);
    const { settings } = this.inForce;
    const startedAt = clock.tick();
    const counters = new Counters(commandNames.length, settings.topKeys);
    const common = { settings, counters, log: createLog(settings), table: new CommandTable() };
    const topology = createTopology({ ...common, dialer: new Dialer(settings) });
    const coherence = new Coherence(topology, settings, counters);
    const audit = new Audit(
      { ...common, topology },
      {
        lookUp: (id) => coherence.reads.lookUp(id),
        invalidate: (key) => coherence.invalidate(key),
      },
    );
    const snapshot = () => takeSnapshot(this.services, startedAt, this.whyNotReady());
    const connected = new Clients();
    this.services = {
      ...common,
      topology,
      logins: new Logins(topology),
      keyAccess: new KeyAccess(topology),
      coherence,
      audit,
      clients: connected,
      heldUpLinks: new HeldUpLinks(connected, topology),
      middleTier: new MiddleTier(topology, coherence.feeds, connected),
      snapshot,
    };
    topology.on('node', (node) => {
      const forget = () => this.services.logins.forget();
      node.on('reset', forget).on('permissions', forget);
    });
    this.listener = createListener(this.services).on('connection', (socket) => {
      this.sockets.add(socket);
      socket.once('close', () => {
        this.sockets.delete(socket);
        if (this.sockets.size === 0) this.onLastSocket?.();
      });
    });
    this.sentinelPort =
      settings.sentinelListen &&
      createSentinelPort(this.services, this.listener, this.stopped.signal);
    const clients = (limit: number) => viewClients(this.services, limit);
    const kindsNotPaying = () => coherence.cache.payoff.kindsNotPaying;
    this.admin = createAdminServer(
      {
        counters,
        commandNames,
        snapshot,
        clients,
        kindsNotPaying,
        settings: () => this.reportSettings(),
      },
      settings,
    );
  }

  /** Resolves with the addresses it listens on, once the upstream and its feed have been tried. */
  async start(): Promise<{ address: Address; adminAddress?: Address; sentinelAddress?: Address }> {
    const { settings, topology, coherence, log } = this.services;
    try {
      requireCertificates(settings);
      this.logMemoryNotes();
      const address = await listen(this.listener, settings.listen, 'listen');
      const adminAddress =
        settings.admin === 'off' ? undefined : await listen(this.admin, settings.admin, 'admin');
      const sentinelAddress =
        this.sentinelPort &&
        (await listen(this.sentinelPort, settings.sentinelListen!, 'sentinel-listen'));
      for (const server of [this.listener, this.admin, this.sentinelPort]) {
        server?.on('error', (error) => log.warn({ error }, 'Cannot accept a connection'));
      }
      this.services.counters.stalls.watch(() => clock.tick());
      topology.context.dialer.listener = this.listener.address();
      await topology.start();
      if (topology.fault) throw new ConfigError(topology.fault);
      const patience = pause(2 * settings.connectTimeout, this.stopped.signal);
      const fault = await Promise.race([coherence.feeds.firstChoices(), patience]);
      if (fault) throw fault;
      const admin = adminAddress ? formatAddress(adminAddress) : 'off';
      const { version } = this.reportSettings();
      log.info({ listen: formatAddress(address), admin, settingsVersion: version }, 'Listening');
      if (sentinelAddress)
        log.info({ listen: formatAddress(sentinelAddress) }, 'Answering as a sentinel');
      if (settings.shadow) log.info({}, 'Shadow mode: the cache is measured, and serves no hit');
      void this.warnIfExposed(address);
      void this.keepKeyAccessFresh();
      void keepLoginsFresh(this.services, this.stopped.signal);
      return { address, adminAddress, sentinelAddress };
    } catch (thrown) {
      await this.close();
      throw thrown;
    }
  }

  /** Every part shares the one settings object and the one log, so both are changed in place. */
  reload(wanted: Settings, origins: Origins = new Map()): void {
    const { settings, log } = this.services;
    requireCertificates(wanted);
    const { applied, needRestart } = this.inForce.change(wanted, origins);
    if (applied.some((key) => LOG_KEYS.includes(key))) Object.assign(log, createLog(settings));
    if (applied.some((key) => CACHE_KEYS.includes(key))) this.applyCacheSettings(applied);
    if (applied.includes('auditRate')) this.services.audit.drawGap();
    if (applied.includes('topKeys')) this.services.counters.showKeys(settings.topKeys);
    if (needRestart.length > 0) {
      log.warn({ settings: needRestart.map(kebabCase) }, 'These settings need a restart to change');
    }
    this.logMemoryNotes();
    const { version } = this.reportSettings();
    log.info(
      { changed: applied.map(kebabCase), settingsVersion: version },
      'Reloaded the configuration',
    );
  }

  noteFailedReload(error: unknown): void {
    this.inForce.reloadError = reasonOf(error);
    this.services.log.error({ error }, 'Cannot reload, so nothing has changed');
  }

  /** New clients are still served: the application beside a sidecar may be finishing its work. */
  async drain(): Promise<void> {
    const { clients, settings } = this.services;
    this.isDraining = true;
    await this.whileConnected(settings.drainPeriod);
    // A command that has been sent may have run, so its client still gets the reply.
    this.listener.close();
    this.sentinelPort?.close();
    for (const client of clients.all()) client.finish();
    await this.whileConnected(LAST_REPLIES_MS);
    await this.close();
  }

  close(): Promise<void> {
    return (this.closing ??= this.stop());
  }

  private reportSettings() {
    const { reads, tracking } = this.services.coherence;
    return this.inForce.report({
      cache: reads.cacheEnabled,
      trackingTableMaxKeys: tracking.maxKeys,
    });
  }

  private logMemoryNotes(): void {
    for (const { isMistake, problem, fix } of this.inForce.memoryNotes) {
      this.services.log[isMistake ? 'warn' : 'info']({ fix }, problem);
    }
  }

  private async whileConnected(mostMs: number): Promise<void> {
    const gone = new Promise<void>((resolve) => (this.onLastSocket = resolve));
    if (this.sockets.size > 0) await Promise.race([gone, pause(mostMs, this.stopped.signal)]);
  }

  /** What an operator has changed with CONFIG SET stays, unless the file changes that setting too. */
  private applyCacheSettings(changed: readonly (keyof Settings)[]): void {
    const { coherence, settings } = this.services;
    const { reads, tracking } = coherence;
    if (changed.includes('cache')) reads.cacheEnabled = settings.cache;
    if (changed.includes('trackingTableMaxKeys')) tracking.maxKeys = settings.trackingTableMaxKeys;
    reads.dropCache();
    coherence.cache.applyLimits();
    coherence.tidy();
  }

  private async stop(): Promise<void> {
    const { clients, topology, coherence } = this.services;
    this.stopped.abort();
    this.services.counters.stalls.stop();
    const closed = [this.listener, this.admin, this.sentinelPort].flatMap((server) =>
      server ? new Promise((done) => server.close(done)) : [],
    );
    this.admin.closeAllConnections();
    for (const session of clients.all()) {
      session.connection.outbox.flush();
      session.destroy();
    }
    for (const socket of this.sockets) socket.destroy();
    topology.close();
    coherence.close();
    await Promise.all(closed);
  }

  /** A feed that is lost later does not count, since a sidecar's readiness gates its whole pod. */
  private whyNotReady(): string | undefined {
    const { topology, coherence } = this.services;
    if (this.isDraining) return 'shutting down';
    if (topology.trouble !== undefined || coherence.feeds.haveStarted) return topology.trouble;
    const cause = coherence.feeds.all.find(({ trouble }) => trouble)?.trouble;
    return cause ? `waiting for the feed: ${cause}` : 'waiting for the feed';
  }

  private async warnIfExposed(address: Address): Promise<void> {
    const { logins, log, settings } = this.services;
    if (!(await exposesUpstream(address, logins, settings, this.stopped.signal))) return;
    const warning =
      'The upstream has no password, and anyone who can reach this address can use it';
    log.warn({ listen: formatAddress(address) }, warning);
  }

  private async keepKeyAccessFresh(): Promise<void> {
    while (!this.stopped.signal.aborted) {
      await refreshKeyAccess(this.services);
      await pause(KEY_ACCESS_MS, this.stopped.signal);
    }
  }
}

import type { Args } from '../../commands/command.js';
import { type Address, formatAddress } from '../../config/target.js';
import { clock } from '../../io/clock.js';
import { pause } from '../../io/backoff.js';
import type { UpstreamContext } from '../context.js';
import { LinkedNode, nowhere } from '../node.js';
import type { Scope } from '../access/scope.js';
import type { Answer } from '../links/ask.js';
import type { Sender } from '../exchange.js';
import type { Caller } from '../routing.js';
import type { Member } from './members.js';
import { Receivers } from './receivers.js';
import type { Redirection } from './redirection.js';
import { slotChannelOf } from './slot-channels.js';
import { SlotMap } from './slot-map.js';
import { NO_SLOT, SLOTS } from './slot.js';
import { Discovery } from './discovery.js';

/** Short enough that a slot which moves unannounced is noticed within the bound on staleness. */
const POLL_MS = 500;
/** While nothing is held, one node is asked this rarely, so that new primaries are still found. */
const POLLS_PER_IDLE_POLL = 20;
/** A node that is no longer a primary has this long to redirect what it was sent. */
const LINGER_MS = 1000;

/** The cluster as one client reaches it. */
export interface ClusterAccess {
  readonly shards: Shards;
  readonly scope: Scope;
  readonly caller?: Caller | undefined;
  senderFor(node: LinkedNode): Sender;
}

/** Runs a command that involves several nodes. */
export type ClusterCommand = (cluster: ClusterAccess, args: Args) => Promise<Answer>;

interface Listener {
  onNode(node: LinkedNode): void;
  onReset(reason: string): void;
}

/** The cluster's primaries and their slots, kept up to date. */
export class Shards {
  readonly slots = new SlotMap();
  /** In the order of their lowest slots. Those without any come last: they may be importing. */
  primaries: readonly LinkedNode[] = [];
  /** Called when a primary may have joined. */
  readonly onPrimaries = new Set<() => void>();
  readonly receivers = new Receivers(() => this.primaries);
  private members: readonly Member[] = [];
  private readonly nodes = new Map<string, LinkedNode>();
  private readonly leavingSince = new Map<LinkedNode, number>();
  /** For each node that has served slots, one of them. */
  private readonly lastSlots = new WeakMap<LinkedNode, number>();
  private readonly stop = new AbortController();
  private readonly discovery: Discovery;
  private starting: Promise<void>[] | undefined = [];
  private isSearching = false;
  private polls = 0;
  private turn = 0;

  constructor(
    readonly context: UpstreamContext,
    private readonly listener: Listener,
  ) {
    this.discovery = new Discovery(context, this.stop.signal, (members) => this.follow(members));
  }

  /** The first that answers, so that subscribers and publishers meet on one node. */
  get anyNode(): LinkedNode | undefined {
    const { primaries } = this;
    return (
      primaries.find((node) => node.liveness.isAnswering) ??
      primaries.find((node) => node.contact) ??
      primaries[0]
    );
  }

  /** Nothing while any shard can be served. */
  get trouble(): string | undefined {
    const node = this.anyNode;
    if (!node) return this.discovery.trouble;
    if (node.trouble) return `${node.name}: ${node.trouble}`;
    return this.members.some(({ ranges }) => ranges.length > 0)
      ? undefined
      : 'no slot of the cluster has been assigned';
  }

  /** Where a slot has no known owner, any node will name it or say that there is none. */
  nodeFor(slot: number): LinkedNode {
    return (
      this.slots.ownerOf(slot) ?? this.anyNode ?? nowhere(this.context, this.discovery.trouble)
    );
  }

  get replicas(): Address[] {
    return this.members.filter(({ isPrimary }) => !isPrimary).map((one) => this.addressOf(one));
  }

  /** The primaries that may hold keys. One that was failed over stays listed for a while. */
  get keyHolders(): LinkedNode[] {
    const owners = this.slots.nodes;
    return this.primaries.filter((node) => node.contact ?? owners.includes(node));
  }

  /** The node itself while it serves, and then the one that has taken over its slots. */
  successorOf(node: LinkedNode): LinkedNode {
    const isListed = this.primaries.includes(node);
    if ((isListed && node.contact) || this.stop.signal.aborted) return node;
    const heir = this.slots.ownerOf(this.lastSlots.get(node) ?? NO_SLOT);
    return heir ?? (isListed ? node : this.nodeFor(NO_SLOT));
  }

  async start(): Promise<void> {
    await this.search();
    const { starting = [] } = this;
    this.starting = undefined;
    await Promise.all(starting);
    void this.keepPolling();
  }

  /**
   * Learns from a redirection, and gives the node that it names. A script can make one up, so no
   * address is dialled unless the cluster lists it.
   */
  followRedirection(
    { kind, slot, host, port }: Redirection,
    from: LinkedNode,
  ): LinkedNode | undefined {
    if (kind === 'wait' || this.stop.signal.aborted) return undefined;
    const named = host || ('host' in from.address ? from.address.host : '');
    const member = this.members.findLast(
      (one) => one.port === port && (one.ip === named || one.hostname === named),
    );
    this.discovery.expectChange();
    if (!member) return void this.discovery.ask(from);
    const node = this.nodeOf(member);
    this.leavingSince.delete(node);
    if (!this.primaries.includes(node)) this.primaries = [...this.primaries, node];
    const hasChanged =
      kind === 'ask' ? this.slots.noteMoving(slot) : this.slots.noteOwner(slot, node);
    if (hasChanged) this.listener.onReset('a slot is moving');
    return node;
  }

  close(): void {
    this.stop.abort();
    for (const node of this.nodes.values()) node.close();
  }

  private async keepPolling(): Promise<void> {
    const { signal } = this.stop;
    for (await pause(POLL_MS, signal); !signal.aborted; await pause(POLL_MS, signal)) {
      for (const [node, since] of this.leavingSince) {
        if (clock.tick() - since >= LINGER_MS) this.dismiss(node);
      }
      if (!this.primaries.some((node) => node.liveness.isAnswering)) void this.search();
      for (const node of this.nodesToAsk()) void this.discovery.ask(node);
    }
  }

  /** A redirection corrects the map for commands. Only cache hits, which see none, need polls. */
  private nodesToAsk(): LinkedNode[] {
    const nodes = [...this.nodes.values()];
    const isChanging = this.leavingSince.size > 0 || this.slots.isChanging;
    if (isChanging) return nodes;
    // The other nodes are the only ones to tell who takes over from one that is away or demoted.
    const isDoubtful = (node: LinkedNode) => !node.liveness.isAnswering || node.role === 'replica';
    const witnesses = nodes.filter((node) => !isDoubtful(node));
    const needsWitness =
      witnesses.length < nodes.length || ++this.polls % POLLS_PER_IDLE_POLL === 0;
    const witness = needsWitness ? witnesses[this.turn++ % witnesses.length] : undefined;
    return nodes.filter((node) => node.isHeld || isDoubtful(node) || node === witness);
  }

  private async search(): Promise<void> {
    if (this.isSearching) return;
    this.isSearching = true;
    const { settings, log } = this.context;
    const before = this.discovery.trouble;
    const known = this.members.map((member) => this.addressOf(member));
    await this.discovery.search(
      [...settings.upstream.addresses, ...known],
      known.length > 1 ? 2 : 1,
    );
    this.isSearching = false;
    const reason = this.discovery.trouble;
    if (reason !== before) log.warn({ reason }, 'Cannot find the cluster');
  }

  private follow(members: Member[]): void {
    this.members = members;
    const claimants = members.filter(({ isPrimary }) => isPrimary);
    const claims = new Array<Member | undefined>(SLOTS).fill(undefined);
    for (const member of claimants) {
      for (const [first, last] of member.ranges) claims.fill(member, first, last + 1);
    }
    const owning = new Set(claims);
    const serving = claimants.filter((member) => owning.has(member) || !member.hasFailed);
    const nodes = new Map(serving.map((member) => [member, this.nodeOf(member)]));
    for (const [{ ranges }, node] of nodes) if (ranges[0]) this.lastSlots.set(node, ranges[0][0]);
    const hasMoved = this.slots.replace(
      claims.map((member) => member && nodes.get(member)),
      new Set(serving.flatMap(({ moving }) => moving)),
    );
    const byName = [...nodes.values()].sort((a, b) => a.name.localeCompare(b.name));
    this.primaries = [...new Set([...this.slots.nodes, ...byName])];
    for (const node of this.nodes.values()) {
      if (this.primaries.includes(node)) this.leavingSince.delete(node);
      else if (!this.leavingSince.has(node)) this.leavingSince.set(node, clock.now);
    }
    if (hasMoved) this.listener.onReset('a slot is moving');
    for (const notify of this.onPrimaries) notify();
  }

  /** Under TLS a name is preferred anyway, since a certificate is more likely to hold it. */
  private addressOf({ reachedAt, ip, hostname, port }: Member): Address {
    const byName = this.discovery.prefersHostnames || this.context.settings.upstream.tls;
    return reachedAt ?? { host: (byName && hostname) || ip, port };
  }

  private nodeOf(member: Member): LinkedNode {
    const address = this.addressOf(member);
    const known = this.nodes.get(formatAddress(address));
    if (known) return known;
    const node = new LinkedNode(address, this.context);
    node.slotChannelOf = slotChannelOf;
    this.nodes.set(node.name, node);
    this.listener.onNode(node);
    node.on('contact', () => void this.discovery.ask(node));
    node.onHeld = () => this.discovery.ask(node);
    const started = node.start();
    this.starting?.push(started);
    return node;
  }

  private dismiss(node: LinkedNode): void {
    this.context.log.info({ upstream: node.name }, 'No longer a primary of the cluster');
    this.leavingSince.delete(node);
    this.nodes.delete(node.name);
    this.discovery.forget(node);
    node.close(`${node.name} is no longer a primary`);
  }
}

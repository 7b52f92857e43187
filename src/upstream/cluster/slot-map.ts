import { clock } from '../../io/clock.js';
import type { LinkedNode } from '../node.js';
import { NO_SLOT, SLOTS } from './slot.js';

/** How long after a redirection the nodes may still disagree about a slot. */
const UNSETTLED_MS = 1000;

/** Which node serves each slot. A method that gives true has found that keys may have moved. */
export class SlotMap {
  private owners = new Array<LinkedNode | undefined>(SLOTS).fill(undefined);
  private moving = new Set<number>();
  private readonly unsettledUntil = new Float64Array(NO_SLOT + 1);
  private lastUnsettledUntil = 0;

  /** In the order of their lowest slots. */
  get nodes(): LinkedNode[] {
    return [...new Set(this.owners)].filter((node) => node !== undefined);
  }

  /** Whether a slot is being moved, or has just changed hands. */
  get isChanging(): boolean {
    return this.moving.size > 0 || clock.now < this.lastUnsettledUntil;
  }

  /** Whether no slot has been in doubt from that time until now. */
  isSettledSince(time: number): boolean {
    return this.moving.size === 0 && this.lastUnsettledUntil <= time;
  }

  ownerOf(slot: number): LinkedNode | undefined {
    return this.owners[slot];
  }

  /** Whether a redirection would come as a surprise. */
  isSettled(slot: number): boolean {
    return clock.now >= this.unsettledUntil[slot]! && !this.moving.has(slot);
  }

  unsettle(slot: number): void {
    this.lastUnsettledUntil = this.unsettledUntil[slot] = clock.now + UNSETTLED_MS;
  }

  noteOwner(slot: number, node: LinkedNode): boolean {
    const hasChanged = this.owners[slot] !== node;
    this.owners[slot] = node;
    return hasChanged;
  }

  noteMoving(slot: number): boolean {
    const hasChanged = !this.moving.has(slot);
    this.moving.add(slot);
    return hasChanged;
  }

  /** A slot that nobody claims is changing hands, and its last owner will say where it went. */
  replace(owners: (LinkedNode | undefined)[], moving: Set<number>): boolean {
    let hasChanged = [...moving].some((slot) => !this.moving.has(slot));
    this.owners.forEach((before, slot) => {
      if (before?.contact) owners[slot] ??= before;
      if (!before || owners[slot] === before) return;
      hasChanged = true;
      this.unsettle(slot);
    });
    this.owners = owners;
    this.moving = moving;
    return hasChanged;
  }
}

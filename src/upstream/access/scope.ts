import { LRUCache } from 'lru-cache';
import type { Bytes, Protocol } from '../../resp/encode.js';

export interface ClientIdentity {
  readonly kind: 'client';
  readonly user: Bytes;
  /** The AUTH command that the upstream accepted. */
  readonly auth: readonly Bytes[];
  /** Who the upstream takes it for. With a token, `user` alone does not say. */
  readonly principal: string;
  /** Missing for a password that the client gave. `file` is --client-password-file. */
  readonly origin?: 'token' | 'file';
  /** Equal for tokens that may share cached replies. */
  readonly cacheOwner?: string | undefined;
}

export type Identity =
  /** A client that the upstream lets in without a password. */
  | { readonly kind: 'anonymous'; readonly user: 'default' }
  | ClientIdentity
  /** The proxy itself, whose password is read again for each link. */
  | { readonly kind: 'own'; readonly user: '' }
  /** Nobody: the link is there to try passwords on. */
  | { readonly kind: 'unproven'; readonly user: '' };

export const ANONYMOUS: Identity = { kind: 'anonymous', user: 'default' };
export const OWN: Identity = { kind: 'own', user: '' };
export const UNPROVEN: Identity = { kind: 'unproven', user: '' };

/** The connection state that decides what a command does and how it is answered. */
export interface Scope {
  readonly identity: Identity;
  readonly database: number;
  readonly protocol: Protocol;
  /** CLIENT NO-TOUCH is on. */
  readonly noTouch: boolean;
  /** Equal for scopes with the same credentials. It holds the password. */
  readonly login: string;
  /** Equal for scopes that may share a link. It holds the password. */
  readonly linkKey: string;
  /** Equal only for scopes that may share cached replies. Short, and never starts a frame. */
  readonly tag: Bytes;
  /** If this link only keeps its clients out of others' way, the scope of their usual one. */
  readonly usual?: Scope;
}

const tags = new LRUCache<string, Bytes>({ max: 10_000 });
let tagCount = 0;

export const loginOf = (identity: Identity): string =>
  identity.kind === 'client'
    ? JSON.stringify([identity.user, identity.origin === 'file' ? null : identity.auth.at(-1)])
    : identity.kind;

export const principalIn = (identity: Identity): string =>
  identity.kind === 'client' ? identity.principal : identity.user;

export function scopeOf(
  identity: Identity,
  database: number,
  protocol: Protocol,
  noTouch = false,
): Scope {
  const login = loginOf(identity);
  const keyOf = (owner: string) => `${database} ${protocol} ${owner}${noTouch ? ' no-touch' : ''}`;
  const linkKey = keyOf(login);
  // Each password has its own entries, so that a login that was ended gets nothing read since.
  const tagKey =
    identity.kind === 'client' && identity.cacheOwner ? keyOf(identity.cacheOwner) : linkKey;
  // The commonest scope has the empty tag, which saves joining two strings on every hit.
  const tag = tagKey === '0 2 anonymous' ? '' : (tags.get(tagKey) ?? `${++tagCount}`);
  tags.set(tagKey, tag);
  return { identity, database, protocol, noTouch, login, linkKey, tag };
}

import type { Bytes } from '../../resp/encode.js';

/** Whether a new connection needs a password, or an error reply if that could not be asked. */
export type Verdict = 'open' | 'locked' | { readonly reply: Bytes };

export const VERDICT_LIFE_MS = 1000;

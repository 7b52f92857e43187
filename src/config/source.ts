/** One setting as a user gave it, not yet checked. */
export interface Given {
  readonly key: string;
  /** Undefined for a key or a variable that is there but empty. */
  readonly value: unknown;
  /** What to call it in an error: `--cache-size`, `TRACKSIDE_CACHE_SIZE`, `a.yaml:3: cache-size`. */
  readonly name: string;
  /** The line of the file that it takes the place of. */
  readonly beats?: string;
}

/** One setting as a user gave it, not yet checked. */
export interface Given {
  readonly key: string;
  readonly value: unknown;
  /** What to call it in an error: `--cache-size`, `TRACKSIDE_CACHE_SIZE`, `a.yaml:3: cache-size`. */
  readonly name: string;
}

import { readTextFile } from './text-file.js';

const POLL_MS = 500;
/** A reload can fail for a file that the settings name and that comes later, as a Secret may. */
const POLLS_BETWEEN_RETRIES = 20;

/** A file that cannot be read gives the reason, so that this counts as a change too. */
export function contentOf(path: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    return `\0${String(error)}`;
  }
}

/**
 * Calls `reload`, which says whether it worked, when the file no longer holds `content`. The content
 * is polled, since Kubernetes swaps a symbolic link above the file, which a watcher would miss.
 */
export function watchFile(path: string, content: string, reload: () => Promise<boolean>): void {
  let [tried, previous, retryIn] = [content, content, Infinity];
  async function poll(): Promise<void> {
    const latest = contentOf(path);
    // A half-written file can be valid, and lack the line that keeps the cache off.
    const isSettled = latest === previous;
    previous = latest;
    if (isSettled && (latest !== tried || --retryIn <= 0)) {
      tried = latest;
      retryIn = (await reload()) ? Infinity : POLLS_BETWEEN_RETRIES;
    }
    schedule();
  }
  const schedule = () => setTimeout(() => void poll(), POLL_MS).unref();
  schedule();
}

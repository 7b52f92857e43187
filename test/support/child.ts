import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

export interface Child {
  pid: number;
  exited: Promise<Exit>;
  running(): boolean;
  /** The last megabyte of stdout and stderr together. */
  output(): string;
  signal(name: NodeJS.Signals): void;
}

const KEPT_OUTPUT = 1 << 20;

/** Starts a process that cannot outlive this one, even if this one is killed outright. */
export function startChild(file: string, args: string[], env = process.env): Child {
  const child = spawn(file, args, { env, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  let running = true;
  const record = (text: string) => (output = (output + text).slice(-KEPT_OUTPUT));
  child.stdout.setEncoding('utf8').on('data', record);
  child.stderr.setEncoding('utf8').on('data', record);
  child.on('error', (error) => record(error.message));
  if (child.pid !== undefined) child.once('exit', startWatchdog(child.pid));
  return {
    pid: child.pid ?? -1,
    exited: new Promise((resolve) => {
      child.once('close', (code, signal) => {
        running = false;
        resolve({ code, signal });
      });
    }),
    running: () => running,
    output: () => output,
    signal: (name) => void child.kill(name),
  };
}

/** A shell waits on a pipe from this process: a line dismisses it, end-of-file means we died. */
function startWatchdog(pid: number): () => void {
  const watchdog = spawn('sh', ['-c', 'read dismissed || kill -9 "$0"', String(pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  watchdog.unref();
  (watchdog.stdin as Socket).unref().on('error', () => undefined);
  return () => void watchdog.stdin.end('\n');
}

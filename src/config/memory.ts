// Lowers the limits that the process has no memory for, since it would crash before it met them.
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { schema } from './schema.js';
import type { Settings } from './settings.js';
import { flagFor } from './spelling.js';

const MIB = 1024 * 1024;

export interface Memory {
  /** V8's limit, which `--max-old-space-size` sets. */
  readonly heap: number;
  /** The container's limit, or else the machine's memory. */
  readonly total: number;
}

/** V8's own figure adds the young generation, up to 192 MiB in which nothing can be kept. */
function heapLimit(): number {
  const options = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const mebibytes = [...options.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  return Math.min(Number(mebibytes) * MIB || Infinity, getHeapStatistics().heap_size_limit);
}

export const PROCESS_MEMORY: Memory = {
  heap: heapLimit(),
  total: Math.min(process.constrainedMemory() || Infinity, totalmem()),
};

/** A third, since a large frame is copied once to be sent, and the cache needs its share. */
export const clientBufferBytes = ({ heap, total }: Memory): number => Math.min(heap, total) / 3;

const KEYS = ['cacheSize', 'trackingMaxMemory'] as const;
type Key = (typeof KEYS)[number];

/** What the program takes by itself, and what each byte of a limit takes once it is in use. */
const COSTS: Readonly<Record<keyof Memory, Record<Key | 'idle', number>>> = {
  // The cache is a buffer outside the heap.
  heap: { idle: 40 * MIB, cacheSize: 0, trackingMaxMemory: 1 },
  total: { idle: 100 * MIB, cacheSize: 1.4, trackingMaxMemory: 1.4 },
};

/** A limit below this was most likely written without its unit. */
const SMALLEST_USEFUL = 16 * 1024;

export interface MemoryNote {
  readonly key: Key;
  /** False where only a default was lowered, which is no mistake of the operator's. */
  readonly isMistake: boolean;
  readonly problem: string;
  readonly fix: string;
}

const inMiB = (bytes: number): string => `${Math.floor(bytes / MIB)}MiB`;

/** Each of the two limits may take half of the room, and whatever the other leaves of its half. */
function largestWithin(kind: keyof Memory, key: Key, settings: Settings, memory: Memory): number {
  const costs = COSTS[kind];
  if (costs[key] === 0) return Infinity;
  const other = KEYS.find((each) => each !== key)!;
  const room = memory[kind] - costs.idle - clientBufferBytes(memory);
  const share = Math.max(room / 2, room - costs[other] * settings[other]);
  return Math.max(MIB, Math.floor(share / costs[key] / MIB) * MIB);
}

export function fitToMemory(
  wanted: Settings,
  memory = PROCESS_MEMORY,
): { settings: Settings; notes: MemoryNote[] } {
  const settings = { ...wanted };
  const notes: MemoryNote[] = [];
  for (const key of KEYS) {
    const [flag, bytes] = [flagFor(key), wanted[key]];
    if (bytes < SMALLEST_USEFUL) {
      const problem = `${flag} is ${bytes} bytes, which holds next to nothing.`;
      notes.push({ key, isMistake: true, problem, fix: `Give a unit, as in ${flag} ${bytes}mb.` });
    }
    const inHeap = largestWithin('heap', key, wanted, memory);
    const inTotal = largestWithin('total', key, wanted, memory);
    settings[key] = Math.min(bytes, inHeap, inTotal);
    if (settings[key] === bytes) continue;
    const [room, cure] =
      inTotal <= inHeap
        ? [`the ${inMiB(memory.total)} of memory that the process has`, 'its memory limit']
        : [`a heap of ${inMiB(memory.heap)}`, '--max-old-space-size in NODE_OPTIONS'];
    notes.push({
      key,
      isMistake: bytes !== schema.shape[key].parse(undefined),
      problem: `${flag} is lowered from ${inMiB(bytes)} to ${inMiB(settings[key])}, to fit ${room}.`,
      fix: `Lower ${flag}, or raise ${cure}.`,
    });
  }
  return { settings, notes };
}

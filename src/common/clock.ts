import { readFileSync } from 'node:fs';

/** A smaller change of the wall clock is drift, or a pause between reading the two clocks. */
export const LEAST_CLOCK_STEP_MS = 2000;
export const DAY_MS = 86_400_000;

/** Milliseconds that no setting of the wall clock can move. They compare only within one process. */
export function monotonicMs(): number {
  return performance.now();
}

/** The wall clock less the monotonic one, which changes when the wall clock is set. */
export function clockSkewMs(): number {
  return Date.now() - monotonicMs();
}

/** Counts the days of the system's time zone, whatever their length. */
export function localDayOf(wallMs: number): number {
  const date = new Date(wallMs);
  return Date.UTC(date.getFullYear(), date.getMonth(), date.getDate()) / DAY_MS;
}

export function isoNow(): string {
  return new Date().toISOString();
}

/** A moment that can be stored, and compared by a later process. */
export interface Stamp {
  wallMs: number;
  monotonicMs: number;
  process: number;
}

// Random, because a Pi without a battery clock repeats both its start time and its process ids.
const THIS_PROCESS = Math.floor(Math.random() * 2 ** 48);

/** An id that is the same for every process until the machine restarts. */
export function bootId(): string {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  } catch {
    return String(THIS_PROCESS);
  }
}

export function stamp(): Stamp {
  return { wallMs: Date.now(), monotonicMs: Math.round(monotonicMs()), process: THIS_PROCESS };
}

/** Across two processes only the wall clock is left, and it may be wrong by any amount. */
export function elapsedBetween(from: Stamp, to: Stamp): { ms: number; certain: boolean } {
  const certain = from.process === to.process;
  return { ms: certain ? to.monotonicMs - from.monotonicMs : to.wallMs - from.wallMs, certain };
}

/** A smaller change of the wall clock is drift, or a pause between reading the two clocks. */
export const LEAST_CLOCK_STEP_MS = 2000;
export const QUARTER_HOUR_MS = 900_000;
export const HOUR_MS = 3_600_000;
export const DAY_MS = 86_400_000;

/** Milliseconds that no setting of the wall clock can move. They compare only within one process. */
export function monotonicMs(): number {
  return performance.now();
}

/** The wall clock less the monotonic one, which changes when the wall clock is set. */
export function clockSkewMs(): number {
  return Date.now() - monotonicMs();
}

export function isoNow(): string {
  return new Date().toISOString();
}

/** A moment that can be stored, and compared by a later process. */
export interface Stamp {
  wallMs: number;
  /** The system has said that its clock is synchronised, so `wallMs` is true. */
  synced: boolean;
  boot: string;
  uptimeMs: number;
}

/** `proven` within one boot, and between two synchronised clocks. Any other length may be wrong by any amount. */
export function elapsedBetween(from: Stamp, to: Stamp): { ms: number; proven: boolean } {
  if (from.boot === to.boot) return { ms: to.uptimeMs - from.uptimeMs, proven: true };
  return { ms: to.wallMs - from.wallMs, proven: from.synced && to.synced };
}

/** A moment of the present boot, dated by the clock as it is `now`. Any other moment stays as it is. */
export function redated<Moment extends Stamp>(moment: Moment, now: Stamp): Moment {
  if (moment.boot !== now.boot || moment.synced) return moment;
  return { ...moment, wallMs: now.wallMs - (now.uptimeMs - moment.uptimeMs), synced: now.synced };
}

import { clamp } from '../../common/index.ts';
import { type CoverConfig, type Direction, travelMsOf } from '../../devices/index.ts';

// Where a cover is, and how it gets to a target, as pure functions. A position is 0 for closed, and 100 for open.

export const END_OF: Record<Direction, number> = { open: 100, close: 0 };
/** A position may be off by this much. */
export const TOLERANCE = 2;
/** A run to an end lasts a tenth longer than the travel, for a motor that is slow today. */
const FULL_RUN = 1.1;
/** The board's timer is to stop the motor only if the gateway does not, so it runs this much longer. */
const TIMER_LAG_S = 0.5;

/** The motor has been running since a confirmed moment. */
export interface Move {
  direction: Direction;
  /** Null if the position was unknown then. */
  from: number | null;
  sinceMs: number;
  travelMs: number;
}

/** One run of the motor. */
export interface Leg {
  direction: Direction;
  to: number;
}

export function positionAt({ direction, from, sinceMs, travelMs }: Move, atMs: number): number | null {
  const share = (100 * (atMs - sinceMs)) / travelMs;
  if (share >= 100) return END_OF[direction];
  return from === null ? null : clamp(direction === 'open' ? from + share : from - share, 0, 100);
}

/** From an unknown position, the first leg goes to the end that is nearer the target. Undefined if the cover is there. */
export function legTowards(target: number, position: number | null): Leg | undefined {
  if (position === null || target === 0 || target === 100) {
    const direction = target < 50 ? 'close' : 'open';
    return { direction, to: END_OF[direction] };
  }
  return Math.abs(target - position) < 0.5
    ? undefined
    : { direction: target > position ? 'open' : 'close', to: target };
}

/** A leg to an end does not go by the position, so that a wrong one is put right. */
export function runMsOf({ direction, to }: Leg, position: number | null, config: CoverConfig): number {
  const travelMs = travelMsOf(config, direction);
  if (to === END_OF[direction]) return FULL_RUN * travelMs;
  return position === null ? 0 : Math.max(0, (travelMs * (direction === 'open' ? to - position : position - to)) / 100);
}

/** A confirmation that takes longer than this does not tell well enough when the relay switched. */
export function timelyMsOf(config: CoverConfig, direction: Direction): number {
  return clamp((travelMsOf(config, direction) * TOLERANCE) / 100, 100, 1000);
}

export function pulseSecondsFor(runMs: number): number {
  return runMs / 1000 + TIMER_LAG_S;
}

import type { AcceptedCounts, Evidence, Moment } from './report.ts';
import { isGap } from './report.ts';

// A sketch counts in a number of 16 or 32 bits, with or without a sign, and nothing tells which.

/** A count that was this close to a wrap may as well have wrapped unseen as restarted. */
export const CLOSE_TO_A_WRAP = 1000;
/** So few pulses may come in one line, even after lines with none. A restart mostly shows 0, so that needs fewer. */
const SUDDEN_PULSES = { toZero: 50, beyond: 200 };
const SHORT = 2 ** 16;
const LONG = 2 ** 32;

/** Where a count that stands at `raw` would wrap. */
export function modulusAt(raw: number): number {
  return raw < SHORT ? SHORT : LONG;
}

/** The count as a number without a sign would show it: 32768 for -32768. */
export function withoutSign(count: number, lastRaw = 0): number {
  return count >= 0 ? count : count + (count < -SHORT / 2 ? LONG : modulusAt(lastRaw));
}

/** Whether a signed count has gone over its top, as from 32767 to -32768, and not down through 0. */
export function hasGoneOverTheTop(from: number, to: number): boolean {
  const half = modulusAt(from) / 2;
  return from < half && to >= -half && from - to > half;
}

/**
 * A count has fallen to `raw`. Gives the pulses up to its wrap, if it may have wrapped.
 * `isLikely`: the count was so near the wrap that a restart there is improbable.
 */
export function wrapBefore(
  evidence: Evidence,
  id: string,
  { latest, confirmed, beforeSurprise }: AcceptedCounts,
  { raw, at }: { raw: number; at: Moment },
): { pulses: number; isLikely: boolean } | undefined {
  const pulses = modulusAt(latest.raw) - latest.raw;
  if (pulses <= 0 || !Number.isInteger(pulses + raw)) return undefined;
  if (isGap(latest.at, at)) {
    const usual = ((evidence.usualRateOf?.(id) ?? 0) * (at.wallMs - (latest.at?.wallMs ?? at.wallMs))) / 1000;
    return pulses <= Math.max(CLOSE_TO_A_WRAP, 2 * usual) ? { pulses, isLikely: false } : undefined;
  }
  const sudden = raw === 0 ? SUDDEN_PULSES.toZero : SUDDEN_PULSES.beyond;
  // Each step of a very fast count is a surprise, and the last one before the wrap was never confirmed.
  const isFast = beforeSurprise && confirmed.raw === latest.raw && confirmed.at === latest.at;
  const byPace = isFast ? 3 * (latest.count - beforeSurprise.count) : 2 * (latest.count - confirmed.count);
  const isLikely = pulses <= Math.max(sudden, byPace);
  return isLikely || pulses <= CLOSE_TO_A_WRAP ? { pulses, isLikely } : undefined;
}

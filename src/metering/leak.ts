import { elapsedBetween } from '../common/index.ts';
import { isGap, type Moment } from './report.ts';

/** A stretch of time in which a counter has not paused. */
export interface UnbrokenFlow {
  /** From its first pulse to its last, without the gaps. */
  ms: number;
  /** From its last pulse to the last reading. */
  quietMs: number;
}

export interface LeakLimits {
  afterMs: number;
  pauseMs: number;
}

export function isLeak(flow: UnbrokenFlow | undefined, { afterMs }: LeakLimits): boolean {
  return flow !== undefined && flow.ms >= afterMs;
}

/** The flow after a reading with so many new pulses. A gap that may hide a pause neither raises an alarm nor ends one. */
export function flowAfter(
  flow: UnbrokenFlow | undefined,
  pulses: number,
  now: Moment,
  previous: Moment | undefined,
  limits: LeakLimits,
): UnbrokenFlow | undefined {
  const begun = pulses > 0 ? { ms: 0, quietMs: 0 } : undefined;
  if (!flow || !previous) return begun;
  const wasWatched = !isGap(previous, now);
  const { ms, proven } = elapsedBetween(previous, now);
  const quietMs = flow.quietMs + (wasWatched ? ms : Math.max(0, ms, now.wallMs - previous.wallMs));
  // However the pulses of a gap were spread, one of the spans between them was at least this long.
  const hasPaused = quietMs / (wasWatched ? 1 : pulses + 1) >= limits.pauseMs;
  const mayHavePaused = !proven || quietMs >= limits.pauseMs;
  if (hasPaused || (mayHavePaused && !isLeak(flow, limits))) return begun;
  return pulses > 0 ? { ms: flow.ms + (wasWatched ? quietMs : 0), quietMs: 0 } : { ms: flow.ms, quietMs };
}

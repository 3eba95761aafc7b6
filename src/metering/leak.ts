import { elapsedBetween, redated } from '../common/index.ts';
import { isGap, type Moment } from './report.ts';

/** A stretch of time in which a counter has not paused. */
export interface UnbrokenFlow {
  /** From its first pulse to its last, without the gaps. */
  ms: number;
  /** From its last pulse to the last reading. */
  quietMs: number;
  /** Those that were seen to come, so none from a gap. */
  pulses?: number;
  /** The flow before a reboot. It counts again if the clock turns out to show a gap too short for a pause. */
  earlier?: { ms: number; quietMs: number; from: Moment; to: Moment };
}

/** A flow is a leak after this time, or after this many pulses. */
export interface LeakLimits {
  afterMs?: number;
  afterPulses?: number;
  pauseMs: number;
}

export function isLeak(flow: UnbrokenFlow | undefined, limits: LeakLimits | undefined): boolean {
  const { afterMs = Infinity, afterPulses = Infinity } = limits ?? {};
  return flow !== undefined && (flow.ms >= afterMs || (flow.pulses ?? 0) >= afterPulses);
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
  const { ms, proven } = elapsedBetween(previous, now);
  if (!isGap(previous, now)) {
    const quietMs = flow.quietMs + ms;
    if (quietMs >= limits.pauseMs) return begun;
    const goingOn = now.synced ? withEarlier(flow, now, limits) : flow;
    return pulses > 0 ? { ...goingOn, ms: goingOn.ms + quietMs, quietMs: 0 } : { ...goingOn, quietMs };
  }
  const quietMs = flow.quietMs + Math.max(0, ms, now.wallMs - previous.wallMs);
  // However the gap's pulses were spread, one of the spans between them was at least this long.
  const hasPaused = quietMs / (pulses + 1) >= limits.pauseMs;
  const mayHavePaused = !proven || quietMs >= limits.pauseMs;
  if (!hasPaused && (!mayHavePaused || isLeak(flow, limits))) return { ...flow, quietMs: pulses > 0 ? 0 : quietMs };
  if (hasPaused || proven || now.synced) return begun;
  return { ms: 0, quietMs: 0, earlier: { ms: flow.ms, quietMs: flow.quietMs, from: previous, to: now } };
}

function withEarlier({ earlier, ...flow }: UnbrokenFlow, now: Moment, { pauseMs }: LeakLimits): UnbrokenFlow {
  if (!earlier) return flow;
  const { ms, proven } = elapsedBetween(earlier.from, redated(earlier.to, now));
  // With no pulse since the boot, the time until now belongs to the same silence.
  const quietMs = earlier.quietMs + ms + (flow.ms === 0 ? flow.quietMs : 0);
  return proven && quietMs < pauseMs ? { ...flow, ms: flow.ms + earlier.ms } : flow;
}

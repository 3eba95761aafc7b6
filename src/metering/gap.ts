import { DAY_MS, elapsedBetween, sum } from '../common/index.ts';
import { lastDigitOf, roundedTo } from './decimals.ts';
import { type CounterReport, type Evidence, isGap, type MessagePace, type Moment } from './report.ts';

/** Messages bunch up in buffers, so no step is refused as if it had less time than this. */
export const LEAST_TIME_MS = 10_000;
/** A step that would take longer than this always needs a second report. */
export const LONGEST_TRUSTED_MS = 60_000;
/** A gap counts as at least this long, as the input's limit may have been higher during it. */
const LEAST_PROVEN_GAP_MS = 60_000;
/** A smaller leap of the clock corrects its drift. */
const LEAST_PAUSE_MS = 60_000;
/** After a boot, a Pi's clock is behind until it is set. */
export const LEAST_GAP_MS = 600_000;
/** A step above this multiple of `max_rate` did not come in its own time. */
export const LEAP_FACTOR = 2;
/** So small a step is not worth a question, whatever the meter's limit. */
export const MOST_PULSES_UNASKED = 200;

/** The two ways in which a board can have got from one reading to the next. */
export const EXPLANATIONS = ['ran_on', 'restarted'] as const;
export type Explanation = (typeof EXPLANATIONS)[number];

/** One counter's step under each explanation. */
export interface CounterGap extends Record<Explanation, number> {
  from?: Moment;
  /** By how much the count is below the last one. */
  fellBy?: number;
  /** In pulses a second: the most that its meter can make, and what it usually makes. */
  meterLimit?: number;
  usualRate?: number;
  /** The last digit of a count that has decimals. */
  digit?: number;
}

/** What lies between the last accepted state and a report. It is plain data, so it can be stored and judged again. */
export interface Gap {
  /** The last accepted reading. */
  from?: Moment;
  to: Moment;
  counters: Record<string, CounterGap>;
  modulus: number;
  /** The most pulses a second that an input can count. */
  inputLimit: number;
  ids?: { from: Moment; step: number; now: number; fell: boolean; pace: MessagePace };
  /** The board has said that it restarted, or its clock has become unset. */
  announced?: boolean;
  /** The board's clock was set, and still is. */
  clockKept?: boolean;
  /** The board was heard all the while, and its counters made small steps. */
  steady?: boolean;
  /** Counts have fallen, perhaps only to those that the board had saved. */
  steppedBack?: boolean;
  /** The board has another id than before. */
  replaced?: boolean;
  /** The board may have had no power, and would show no sign of that. */
  mayHidePowerCut?: boolean;
  relays?: CounterReport['relays'];
  lostSettings?: boolean;
  /** The counters whose pulses of that time were in lines that nobody read. */
  missed?: string[];
  /** The counts come with a checksum and a clock, and cannot be held. So a step across a gap is always accepted. */
  neverHolds?: boolean;
}

export function pulsesUnder({ counters }: Gap, explanation: Explanation): number {
  return sum(Object.values(counters).map((counter) => counter[explanation]));
}

/** The uptime of a paused virtual machine stands still. A true clock that has since leapt ahead shows the pause. */
export function timeBetween(from: Moment | undefined, to: Moment): { ms: number; proven: boolean } {
  if (!from) return { ms: Number.POSITIVE_INFINITY, proven: false };
  const elapsed = elapsedBetween(from, to);
  const wallMs = to.wallMs - from.wallMs;
  return from.synced && wallMs > elapsed.ms + LEAST_PAUSE_MS ? { ms: wallMs, proven: to.synced } : elapsed;
}

export function showsPause(from: Moment, to: Moment): boolean {
  return timeBetween(from, to).ms > elapsedBetween(from, to).ms;
}

export function lastOfMoments(moments: (Moment | undefined)[]): Moment | undefined {
  return moments
    .filter((moment) => moment !== undefined)
    .sort((a, b) => a.watch - b.watch || a.uptimeMs - b.uptimeMs)
    .at(-1);
}

/** What the meter can make in that time, and at least one pulse. */
export function mostPulsesIn(evidence: Evidence, id: string, ms: number): number {
  const { rules, meterLimits } = evidence;
  const perSecond = Math.min(rules.maxPerSecond, meterLimits?.[id] ?? rules.maxPerSecond);
  return roundedTo(digitOf(evidence, id), (perSecond * Math.max(ms, 1000)) / 1000, Math.ceil);
}

export function digitOf({ report, lastAccepted }: Evidence, id: string): number {
  return lastDigitOf(report.counts[id] ?? 0, lastAccepted.tallies[id]?.latest.raw ?? 0);
}

/** The largest step that needs no second report. */
export function mostAtOnce(evidence: Evidence, id: string, from: Moment | undefined): number {
  const { at } = evidence.report;
  return mostPulsesIn(
    evidence,
    id,
    Math.min(timeBetween(from, at).ms, isGap(from, at) ? LEAST_TIME_MS : LONGEST_TRUSTED_MS),
  );
}

type Limits = Pick<Gap, 'to' | 'inputLimit' | 'neverHolds'>;

/** The time that an input is taken to have had. */
export function msForInput({ to, neverHolds }: Limits, from: Moment | undefined): number {
  const { ms, proven } = timeBetween(from, to);
  if (!isGap(from, to)) return Math.max(ms, LEAST_TIME_MS);
  return Math.max(ms, neverHolds ? DAY_MS : proven ? LEAST_PROVEN_GAP_MS : LEAST_GAP_MS);
}

/** Whether the input and the meter can have made so many pulses. Any confirmed step that does not fit is held. */
export function fits(
  gap: Limits,
  { from, meterLimit, digit = 1 }: Omit<CounterGap, Explanation>,
  pulses: number,
): boolean {
  const { ms, proven } = timeBetween(from, gap.to);
  // A meter that is watched, and is confirmed to be too fast, more likely has too low a limit.
  const meterMs = Math.max(ms, proven && isGap(from, gap.to) ? LEAST_TIME_MS : LEAST_GAP_MS);
  const byMeter = Math.max(MOST_PULSES_UNASKED * digit, ((meterLimit ?? Number.POSITIVE_INFINITY) * meterMs) / 1000);
  return pulses <= roundedTo(digit, Math.min(byMeter, (gap.inputLimit * msForInput(gap, from)) / 1000), Math.ceil);
}

/** What the meter usually makes in the time of the step, or 0. */
export function usualPulses({ to }: Gap, { from, usualRate }: CounterGap): number {
  return from && usualRate ? (usualRate * Math.max(0, timeBetween(from, to).ms)) / 1000 : 0;
}

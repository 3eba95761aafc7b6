import { DAY_MS, elapsedBetween, sum } from '../common/index.ts';
import { type CounterReport, isGap, type MessagePace, type Moment } from './report.ts';

/** Messages bunch up in buffers, so no step is judged as if it had less time than this. */
export const LEAST_TIME_MS = 10_000;
/** After a boot, a Pi's clock is behind until it is set. */
export const LEAST_GAP_MS = 600_000;

/** The two ways in which a board can have got from one reading to the next. */
export const EXPLANATIONS = ['ran_on', 'restarted'] as const;
export type Explanation = (typeof EXPLANATIONS)[number];

/** One counter's step under each explanation. */
export interface CounterGap extends Record<Explanation, number> {
  from?: Moment;
  /** The most pulses a second that its meter can make. */
  meterLimit?: number;
}

/** What lies between the last accepted state and a report. It is plain data, so it can be stored and judged again. */
export interface Gap {
  to: Moment;
  counters: Record<string, CounterGap>;
  modulus: number;
  /** The most pulses a second that an input can count. */
  inputLimit: number;
  ids?: { from: Moment; step: number; now: number; fell: boolean; pace: MessagePace };
  /** The board has said that it restarted, or its clock has become unset. */
  announced: boolean;
  /** The board's clock was set, and still is. */
  clockKept: boolean;
  /** The board was heard all the while, and its counters made small steps. */
  steady: boolean;
  relays?: CounterReport['relays'];
  /** The counts come with a checksum and a clock, and cannot be held. So a step across a gap is always accepted. */
  neverHolds?: boolean;
}

export function pulsesUnder({ counters }: Gap, explanation: Explanation): number {
  return sum(Object.values(counters).map((counter) => counter[explanation]));
}

export function msBetween(from: Moment | undefined, to: Moment): number {
  return from ? elapsedBetween(from, to).ms : Number.POSITIVE_INFINITY;
}

/** The time that a counter is taken to have had for its step. */
export function msForStep({ to, neverHolds }: Gap, from: Moment | undefined): number {
  const leastMs = !isGap(from, to) ? LEAST_TIME_MS : neverHolds ? DAY_MS : LEAST_GAP_MS;
  return Math.max(leastMs, msBetween(from, to));
}

/** The largest step that may be booked. A meter's limit applies only across a gap, and never to a single pulse. */
export function mostPulses(gap: Gap, id: string, from: Moment | undefined): number {
  const { to, counters, inputLimit } = gap;
  const meterLimit = isGap(from, to) ? counters[id]?.meterLimit : undefined;
  return Math.ceil((Math.min(inputLimit, meterLimit ?? inputLimit) * msForStep(gap, from)) / 1000);
}

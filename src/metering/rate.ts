import { clamp } from '../common/index.ts';
import { lastDigitOf, tidyCount } from './decimals.ts';
import type { Rules } from './report.ts';

/** How far the line and the system may shift two reports against each other. */
const JITTER_MS = 45;
/** A rate always spans at least this long, so that the jitter does not show in it. */
const SHORTEST_SPAN_MS = 20 * JITTER_MS;
/** Pulses that arrive closer than this have waited together in a buffer. */
export const BUNCH_MS = 15;
/** In a span of so many pulses, or of so many reports, one more or less hardly shows. */
const ENOUGH = 25;
/** A load counts as steady while it varies by less than this. */
const WOBBLE = 0.1;
const LARGEST_ERROR = 0.14;
const NOTICEABLE_CHANGE = 0.04;
const NOTICEABLE_FALL = 0.02;
/** A line or two may be lost, so a report is overdue only after so many of the last pause. */
const OVERDUE_PAUSES = 3.5;
/** A delayed report does not tell until when its count stood. */
const UNTIMED = Number.NEGATIVE_INFINITY;

/** A count, and the first and the last report that showed it. */
interface Checkpoint {
  count: number;
  atMs: number;
  untilMs: number;
}

interface Timing {
  checkpoints: Checkpoint[];
  perSecond: number | null;
}

/** Pulses a second since a checkpoint: their mean, and the range of steady rates that would give the same reports. */
interface Span {
  mean: number;
  least: number;
  most: number;
}

/** Pulses a second, from the times at which a count grew. Delayed pulses are counted, but not timed. */
export class PulseRate {
  #timing: Timing;
  /** The timing without the last arrival, which may yet turn out to be the first of a bunch. */
  #before: Timing;
  /** The count at the start, whose last pulse came at an unknown time. */
  readonly #first: Checkpoint;
  #last: Checkpoint;
  #bunchSinceMs: number;
  /** The time between the last two reports. */
  #pauseMs = Number.POSITIVE_INFINITY;
  /** The reports in a row that brought exactly one pulse. Infinite while all have. */
  #singlePulses = Number.POSITIVE_INFINITY;
  /** The reports that brought no pulse. */
  #repeats = 0;
  #lastDigit = 1;
  #smallestStep = Number.POSITIVE_INFINITY;
  /** A sketch's count has stood still before each of its steps so far. */
  #growsInBatches = true;

  constructor(count: number, atMs: number, late: boolean) {
    this.#first = { count, atMs, untilMs: late ? UNTIMED : atMs };
    this.#last = this.#first;
    this.#bunchSinceMs = this.#first.untilMs;
    this.#timing = { checkpoints: [this.#first], perSecond: null };
    this.#before = this.#timing;
  }

  /** The last pulse lowered the rate, as a delayed one would. The rate stands if none follows within `BUNCH_MS`. */
  get mayBeHeldUp(): boolean {
    const { perSecond } = this.#timing;
    return (
      perSecond !== null && perSecond < (this.#before.perSecond ?? Number.POSITIVE_INFINITY) * (1 - NOTICEABLE_FALL)
    );
  }

  /** What one pulse adds to the count. Of a count that rests between its steps, and has decimals or batches, that is its smallest step. */
  get #pulse(): number {
    const [digit, step] = [this.#lastDigit, this.#smallestStep];
    // The sketch rounds what it prints, so a step can fall short by one digit.
    const isCoarse = (digit < 1 || this.#growsInBatches) && step > digit && Number.isFinite(step) && this.#repeats > 0;
    return isCoarse ? tidyCount(step + digit) : digit;
  }

  get lastPulseAtMs(): number {
    return this.#last.atMs;
  }

  /** After how long silence means that no pulse has come. Never, for a device that also reports an unchanged count. */
  silenceTellsAfterMs({ reportsEachPulse, mayReportOnlyPulses }: Rules): number {
    if (reportsEachPulse) return 0;
    if (!mayReportOnlyPulses || this.#last === this.#first) return Number.POSITIVE_INFINITY;
    if (this.#singlePulses >= ENOUGH) return 0;
    // A single repeat may be the line that a sketch prints at its start.
    return this.#repeats > 1 ? Number.POSITIVE_INFINITY : OVERDUE_PAUSES * this.#pauseMs;
  }

  /** Tells whether the report has brought a pulse. */
  observe(count: number, atMs: number, late: boolean, { reportsEachPulse, mayReportOnlyPulses, pace }: Rules): boolean {
    const last = this.#last;
    const step = tidyCount(count - last.count);
    this.#lastDigit = Math.min(this.#lastDigit, lastDigitOf(step));
    if (step > 0) this.#smallestStep = Math.min(this.#smallestStep, step);
    const hasRested = last === this.#first || last.untilMs > last.atMs;
    if (!mayReportOnlyPulses || (step > 0 && !hasRested)) this.#growsInBatches = false;
    this.#singlePulses = step === this.#pulse ? this.#singlePulses + 1 : 0;
    const isExact = reportsEachPulse || pace?.sendsEachEdge || this.#singlePulses >= ENOUGH;
    if (count <= last.count) {
      this.#repeats++;
      if (late) return false;
      last.untilMs = atMs;
      // A report with no pulse narrows the range too. Once the next pulse is overdue, the cap says more.
      const { checkpoints, perSecond } = this.#timing;
      if (!isExact && perSecond && perSecond * (atMs - last.atMs) < 1000 * this.#pulse) this.#time(checkpoints, false);
      return false;
    }
    this.#last = { count, atMs, untilMs: atMs };
    // Closely spaced pulses that go on for long come from a fast meter, not from a buffer.
    if (atMs - last.atMs < BUNCH_MS && atMs - this.#bunchSinceMs < SHORTEST_SPAN_MS) {
      last.untilMs = UNTIMED;
      this.#timing = this.#before;
      return true;
    }
    if (atMs - last.atMs >= JITTER_MS) this.#bunchSinceMs = atMs;
    this.#pauseMs = atMs - last.untilMs;
    this.#before = this.#timing;
    if (!late) this.#time(withCheckpoint(this.#timing.checkpoints, this.#last), isExact);
    return true;
  }

  /** Null until two pulses have been timed. The rate is capped at one pulse in the time since the last pulse. */
  perSecond(quietUntilMs: number, timeoutMs: number): number | null {
    const quietMs = quietUntilMs - this.#last.atMs;
    if (quietMs >= timeoutMs) return 0;
    const { perSecond } = this.#timing;
    if (perSecond === null || quietMs < SHORTEST_SPAN_MS) return perSecond;
    return Math.min(perSecond, (1000 * this.#pulse) / quietMs);
  }

  /** `isExact`: a report comes at its pulse, so the shortest span is enough. */
  #time(checkpoints: Checkpoint[], isExact: boolean): void {
    const { perSecond } = this.#timing;
    const span = steadySpan(checkpoints, this.#first, isExact, this.#pulse);
    const rate = span && (isExact ? span.mean : rateWithin(span, perSecond));
    this.#timing = { checkpoints, perSecond: rate ?? perSecond };
  }
}

/** Of a fast meter's checkpoints only some are kept, so that a few reach back far enough. */
function withCheckpoint(old: Checkpoint[], next: Checkpoint): Checkpoint[] {
  const isCrowded = next.atMs - (old.at(-2)?.atMs ?? UNTIMED) < 2 * JITTER_MS;
  return [...old.slice(-ENOUGH, isCrowded ? -1 : undefined), next];
}

/**
 * The rule of the rate: go back from the last pulse until the span is long enough to be exact, but only as far as one
 * steady load explains all reports. A count moves in whole pulses, so two reports tell the use between them to one pulse.
 */
function steadySpan(checkpoints: Checkpoint[], first: Checkpoint, isExact: boolean, pulse: number): Span | undefined {
  const last = checkpoints.at(-1) as Checkpoint;
  const lastPauseMs = isExact ? 0 : last.atMs - (checkpoints.at(-2) as Checkpoint).untilMs;
  const spans: Span[] = [];
  let [least, most] = [0, Number.POSITIVE_INFINITY];
  for (let index = checkpoints.length - 2; index >= 0; index--) {
    const from = checkpoints[index] as Checkpoint;
    for (const { count, atMs, untilMs } of isExact ? [] : checkpoints.slice(index + 1)) {
      least = Math.max(least, (tidyCount(count - from.count - pulse) * 1000) / (atMs - from.untilMs + JITTER_MS));
      most = Math.min(most, ((count - from.count + pulse) * 1000) / Math.max(0, untilMs - from.atMs - JITTER_MS));
    }
    const [pulses, ms] = [last.count - from.count, last.atMs - from.atMs];
    if (ms < SHORTEST_SPAN_MS || (from === first && least === 0)) continue;
    const mean = (from === first && spans.at(-1)?.mean) || (pulses * 1000) / ms;
    if (least > most * (1 + WOBBLE)) {
      // The load has changed. Unless the count stood still before it, the longest span may hold a part of the old load.
      const clean = from.untilMs > from.atMs ? undefined : spans.at(-2);
      return clean ?? spans.at(-1) ?? { mean, least, most: least };
    }
    spans.push({ mean, least, most });
    if (pulses >= ENOUGH * pulse || ms >= ENOUGH * lastPauseMs) break;
  }
  return spans.at(-1);
}

/** The rate `before` stands while it is about as good as the mean, so that a steady load shows one number. */
function rateWithin({ mean, least, most }: Span, before: number | null): number {
  const fitted = (rate: number): number => {
    const possible = between(rate, least, most);
    // A rate at one end of a wide range would be far from a load at the other end.
    return least > 0 ? between(possible, most * (1 - LARGEST_ERROR), least * (1 + LARGEST_ERROR)) : possible;
  };
  const rate = fitted(mean);
  return before && before === fitted(before) && Math.abs(before / rate - 1) < NOTICEABLE_CHANGE ? before : rate;
}

function between(value: number, one: number, other: number): number {
  return clamp(value, Math.min(one, other), Math.max(one, other));
}

import { DAY_MS } from '../../common/index.ts';
import { hasGoneOverTheTop, lastDigitOf, tidyCount } from '../../metering/index.ts';

// Tells a running count from a field that only has whole numbers, such as the pulses of the last second, or the
// counts of several meters in turn. Those rise for some lines too, but they keep falling.

/** So many rises in a row prove a running count. Fewer may be that many meters in turn. */
export const PROVING_RISES = 12;
const ERRATIC_AT_FALLS = 3;
/** Both are in last digits. */
const SMALL_STEP = 10;
const LARGE_COUNT = 100;

/** What a field's values have shown. It is stored, as a sketch may go offline between its lines. */
export interface Conduct {
  /** The last three values, oldest first. */
  recent: number[];
  isProven: boolean;
  /** What speaks for a running count since the last fall, in rises. */
  credit: number;
  /** The falls since it was last proven. They are forgotten after a day with none. */
  falls: number;
  fellAtMs: number;
}

export const UNSEEN: Conduct = { recent: [], isProven: false, credit: 0, falls: 0, fellAtMs: 0 };

export function isErratic({ falls }: Conduct): boolean {
  return falls >= ERRATIC_AT_FALLS;
}

/** A count that stands at 0 has had no chance to prove itself, and adds nothing. */
export function mayBeBooked({ isProven, recent, falls, credit }: Conduct): boolean {
  return isProven || (recent.at(-1) === 0 && (falls === 0 || credit >= PROVING_RISES));
}

/** `mayHaveRestarted`: a boot text or a gap came before the value, and would explain a fall. */
export function conductAfter(conduct: Conduct, value: number, mayHaveRestarted: boolean): Conduct {
  const last = conduct.recent.at(-1);
  const recent = [...(mayHaveRestarted && conduct.isProven ? [] : conduct.recent.slice(-2)), value];
  const next = { ...conduct, recent, falls: Math.abs(Date.now() - conduct.fellAtMs) < DAY_MS ? conduct.falls : 0 };
  if (last === undefined) return next;

  const wentBelowZero = value < 0 && last >= 0 && !hasGoneOverTheTop(last, value);
  const isProven = conduct.isProven && !wentBelowZero;
  if (isProven ? hasFallenBefore(conduct.recent, value) : value < last) {
    const fallen = { ...next, credit: 0, falls: next.falls + 1, fellAtMs: Date.now() };
    return { ...fallen, isProven: isProven && !isErratic(fallen) };
  }
  // Lines that showed 0 say nothing for the first value above it.
  const credit = (last === 0 && value > 0 ? 0 : next.credit) + creditFor(next, conduct.recent, value);
  return credit >= PROVING_RISES && value !== 0
    ? { ...next, isProven: true, credit: 0, falls: 0 }
    : { ...next, credit };
}

/** Whether the last value was a fall, and not a single damaged line. The next `value` shows which. */
function hasFallenBefore(recent: number[], value: number): boolean {
  const [last = 0, from = last, earlier] = recent.toReversed();
  if (last >= from) return false;
  const large = LARGE_COUNT * lastDigitOf(last, from);
  const wasDip = value >= from && from >= large;
  const wasSpike = earlier !== undefined && earlier <= last && last >= large;
  return !wasDip && !wasSpike;
}

function creditFor(conduct: Conduct, before: number[], value: number): number {
  const [last = 0, secondLast = last] = before.toReversed();
  const { isProven, falls } = conduct;
  const digit = lastDigitOf(last, value);
  const [step, count] = [tidyCount(value - last) / digit, value / digit];
  if (isProven || isErratic(conduct)) return Number(step > 0);
  if (step === 0 && value < 0) return 0;
  // Two meters hardly have nearly the same count, so such a pair is proof enough, as is a very first pulse.
  if (falls <= 1 && count >= LARGE_COUNT && step <= count / 100) return PROVING_RISES;
  if (falls > 0 || count === 0) return 1;
  // A steady load makes even steps.
  if (step > SMALL_STEP) return Math.abs(step - (last - secondLast) / digit) <= step / 10 ? 2 : 1;
  return step <= count / 10 || (last === 0 && step === 1) ? PROVING_RISES : PROVING_RISES / 4;
}

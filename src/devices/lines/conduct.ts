import { DAY_MS } from '../../common/index.ts';
import { hasGoneOverTheTop, lastDigitOf, tidyCount } from '../../metering/index.ts';

// Tells a running count from a field that only looks like one, such as the pulses of the last second, or the counts of
// several meters in turn. Those rise for some lines too, but they keep falling.

/** So many lines with no fall prove a running count. Fewer could come from several meters that take turns. */
const PROOF = 12;
const ERRATIC_AT_FALLS = 3;
/** After so many lines above 0 with no fall, earlier falls are forgotten. */
export const CALM_LINES = 60;
/** In steps of the count's last digit. */
const SMALL_STEP = 10;
export const LARGE_COUNT = 100;

/** What a field's values have shown. It is stored, as a sketch may go offline between its lines. */
export interface Conduct {
  /** The last four values, oldest first. */
  recent: number[];
  isProven: boolean;
  /** The evidence for a running count since the last fall. `PROOF` is enough. */
  credit: number;
  /** Since the last fall: the rises, and the lines above 0. Then the lines between the two falls before. */
  rises: number;
  lines: number;
  linesBefore: number;
  /** The falls that nothing explains. They are also forgotten after a day with none. */
  falls: number;
  fellAtMs: number;
}

/** What came just before a value, and would explain a fall. A short text may be a boot text, or only a heading. */
export type Break = 'gap' | 'boot_text' | 'short_text';

export const UNSEEN: Conduct = {
  recent: [],
  isProven: false,
  credit: 0,
  rises: 0,
  lines: 0,
  linesBefore: 0,
  falls: 0,
  fellAtMs: 0,
};

export function isErratic({ falls }: Conduct): boolean {
  return falls >= ERRATIC_AT_FALLS;
}

/** A count that stands at 0, or has just left it by a few pulses, has had no chance to prove itself, and adds little. */
export function mayBeBooked(conduct: Conduct): boolean {
  const { isProven, recent, falls, credit } = conduct;
  const [value = 0, last] = recent.toReversed();
  const hasJustBegun = value === 0 || (last === 0 && value > 0 && value <= SMALL_STEP * lastDigitOf(value));
  return isProven || (hasJustBegun && (falls === 0 || (credit >= PROOF && !isErratic(conduct))));
}

export function conductAfter(conduct: Conduct, value: number, before: Break | undefined): Conduct {
  const { recent, isProven, lines, linesBefore, falls, fellAtMs } = conduct;
  const last = recent.at(-1);
  const next = {
    ...conduct,
    recent: [...recent.slice(-3), value],
    falls: Math.abs(Date.now() - fellAtMs) < DAY_MS ? falls : 0,
  };
  if (last === undefined) return next;

  const wentBelowZero = value < 0 && last >= 0 && !hasGoneOverTheTop(last, value);
  if (value < last && (!isProven || wentBelowZero)) return afterFall({ ...next, isProven: false }, false);
  if (value < last && before) {
    // A text that comes before each round of the same few lines is a heading, and no boot text.
    const isRound = before === 'short_text' && lines === linesBefore && lines < PROOF;
    return afterFall({ ...next, recent: [value] }, !isRound);
  }
  const fall = isProven ? lastFall(conduct, value) : undefined;
  if (fall) return fall === 'restart' ? afterFall({ ...next, falls: 0 }, true) : afterFall(next, false);

  // Lines that showed 0 say nothing for the first value above it.
  const credit = (last === 0 && value > 0 ? 0 : next.credit) + creditFor(next, last, value);
  const rises = next.rises + Number(value > last);
  const calm = { ...next, credit, rises, lines: value > 0 || value > last ? lines + 1 : lines };
  const provesItself = !isProven && value !== 0 && credit >= PROOF && !isErratic(calm);
  // A small number that stands still may be the pulses per line of a steady load.
  const isCalm = calm.lines >= CALM_LINES && (rises > 1 || value >= LARGE_COUNT * lastDigitOf(value));
  return provesItself || isCalm ? { ...calm, isProven: true, falls: 0 } : calm;
}

function afterFall(conduct: Conduct, isExplained: boolean): Conduct {
  const next = { ...conduct, credit: 0, rises: 0, lines: 0, linesBefore: conduct.lines };
  if (isExplained) return next;
  const fallen = { ...next, falls: next.falls + 1, fellAtMs: Date.now() };
  return { ...fallen, isProven: fallen.isProven && !isErratic(fallen) };
}

/** Whether the last value was a fall, and of which kind. The next `value` tells a fall from a single damaged line. */
function lastFall({ recent, lines, rises }: Conduct, value: number): 'restart' | 'unexplained' | undefined {
  const [last = 0, from = last, earlier, earliest] = recent.toReversed();
  if (last >= from) return undefined;
  // Two meters in turn repeat the same fall in every other line, which damage does not.
  if (earliest !== undefined && earlier !== undefined && earliest > earlier && from >= earliest && last >= earlier)
    return 'unexplained';
  const digit = lastDigitOf(last, from);
  // Pulses per line waver by a little around one value. Damage is mostly far off, and the count goes on around it.
  const isDamage = (odd: number, before: number, after: number): boolean =>
    before >= SMALL_STEP * digit && (after > before || (after === before && Math.abs(odd - before) > before / 10));
  if (isDamage(last, from, value) || (earlier !== undefined && isDamage(from, earlier, last))) return undefined;
  const hadCounted = lines >= PROOF && rises > 1;
  const beginsAgain = last < from / 2 && last <= Math.max(SMALL_STEP * digit, 4 * (value - last)) && value < from;
  return hadCounted && beginsAgain ? 'restart' : 'unexplained';
}

/** How much a value that has not fallen speaks for a running count. */
function creditFor({ falls }: Conduct, last: number, value: number): number {
  const digit = lastDigitOf(last, value);
  const step = tidyCount(value - last) / digit;
  const count = value / digit;
  if (step === 0 && value < 0) return 0;
  // Two meters hardly have nearly the same count.
  if (falls <= 1 && count >= LARGE_COUNT && step <= count / 100) return PROOF;
  if (falls > 0 || count === 0) return 1;
  const isFirstPulse = last === 0 && step === 1;
  if (step === 0 || isFirstPulse) return PROOF;
  if (step > SMALL_STEP) return 1;
  return step <= count / 10 ? PROOF / 2 : PROOF / 4;
}

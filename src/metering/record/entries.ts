import { quarterHourOf } from '../calendar.ts';
import { lastDigitOf, roundedTo, tidyCount } from '../decimals.ts';

// The record of use is a list of entries, each a lifetime count at a moment. The use in a period is the count at its
// end less the count at its start, so no use can be lost or counted twice. Between two entries the count is taken to
// have grown evenly, which shares a gap out by time.

/** From one entry to the next the time rises, and the count never falls. */
export type Entry = readonly [atMs: number, count: number, estimated?: true];

export interface CountAt {
  count: number;
  estimated: boolean;
}

/** Gives a function for the count at a moment. It goes through the entries once, so the moments must not fall. */
export function countsAlong(entries: Iterable<Entry>): (atMs: number) => CountAt {
  const iterator = entries[Symbol.iterator]();
  let before: Entry | undefined;
  let after: Entry | undefined = iterator.next().value;
  return (atMs) => {
    while (after && after[0] < atMs) {
      before = after;
      after = iterator.next().value;
    }
    if (!before || !after || after[0] === atMs) {
      const [, count, estimated = false] = (after ?? before) as Entry;
      return { count, estimated };
    }
    const growth = after[1] - before[1];
    const share = roundedTo(lastDigitOf(before[1], after[1]), (growth * (atMs - before[0])) / (after[0] - before[0]));
    return { count: tidyCount(before[1] + share), estimated: growth > 0 || before[2] === true || after[2] === true };
  };
}

/** Adds an entry. The last one is dropped, if the count at each quarter-hour's start is then still the same. */
export function append(entries: Entry[], entry: Entry, keepUntilMs: number): void {
  const secondLast = entries.at(-2);
  if (secondLast && secondLast[0] >= keepUntilMs && !secondLast[2] && !entries.at(-1)?.[2]) {
    const isFlat = secondLast[1] === entry[1];
    const isInOneQuarter = secondLast[0] >= quarterHourOf(entry[0] - 1);
    if (isFlat || isInOneQuarter) entries.pop();
  }
  entries.push(entry);
}

/** The entries with `amount` more, shared out between two moments within them. */
export function withShare(entries: readonly Entry[], amount: number, fromMs: number, toMs: number): Entry[] {
  const countAt = countsAlong(entries);
  const ends = [fromMs, toMs].map((atMs) => entryOf(atMs, countAt(atMs)));
  return inOrder([...entries, ...ends]).map((entry) => {
    const [atMs, count, estimated = false] = entry;
    if (atMs >= toMs) return entryOf(atMs, { count: count + amount, estimated });
    if (atMs <= fromMs) return entry;
    const share = roundedTo(lastDigitOf(amount), (amount * (atMs - fromMs)) / (toMs - fromMs));
    return entryOf(atMs, { count: count + share, estimated: true });
  });
}

/** Oldest first, with one entry for each moment. */
export function inOrder(entries: readonly Entry[]): Entry[] {
  return [...new Map(entries.map((entry) => [entry[0], entry])).values()].sort((a, b) => a[0] - b[0]);
}

function entryOf(atMs: number, { count, estimated }: CountAt): Entry {
  return estimated ? [atMs, tidyCount(count), true] : [atMs, tidyCount(count)];
}

export function cappedAt(entries: readonly Entry[], mostCount: number): Entry[] {
  return entries.map((entry) => shifted(entry, 0, Math.min(0, mostCount - entry[1])));
}

export function shifted([atMs, count, estimated]: Entry, byMs: number, byCount: number): Entry {
  return entryOf(atMs + byMs, { count: count + byCount, estimated: estimated === true });
}

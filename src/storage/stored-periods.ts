import { DAY_MS } from '../common/index.ts';
import {
  CALENDAR_DAYS,
  type Entry,
  inOrder,
  type Ledger,
  ownBaseOf,
  periodStart,
  type UnitTotal,
} from '../metering/index.ts';

/** The four running sums that a counter had before it had a record, in its unit. */
interface StoredPeriods {
  /** The day that `today` stands for, in the system's zone, counted from 1970. */
  day: number;
  values: Record<'today' | 'yesterday' | 'this_month' | 'last_month', number | null>;
  untilMs: number;
  /** Counted, but not yet in `values`. */
  undated: number;
}

/** Turns each counter's stored periods into the first entries of its record. */
export function convertStoredPeriods({ counters }: Ledger): void {
  for (const meter of Object.values(counters)) {
    convert(meter, meter.pulses);
    for (const paused of meter.otherUnits ?? []) convert(paused, paused.base.pulses);
  }
}

function convert(meter: UnitTotal & { periods?: StoredPeriods }, pulses: number): void {
  // Both are there if a release without the record has run on this folder in between. Its use is then a gap.
  if (meter.periods) meter.use ??= { recent: entriesOf(meter.periods, meter, pulses) };
  delete meter.periods;
}

/** An entry at the start of each period that is known, and one at the last reading. */
function entriesOf({ day, values, untilMs, undated }: StoredPeriods, meter: UnitTotal, pulses: number): Entry[] {
  const lastTotal = meter.base.total + (pulses - meter.base.pulses) / meter.pulsesPerUnit - undated;
  const date = new Date(day * DAY_MS);
  const todayMs = new Date(date.getUTCFullYear(), date.getUTCMonth(), date.getUTCDate()).getTime();
  const startsOf = (kind: 'day' | 'month', present: number | null, before: number | null): Entry[] => {
    const start = (step: 0 | -1, usedSince: number): Entry => [
      periodStart(kind, todayMs, CALENDAR_DAYS, step),
      pulsesFor(meter, lastTotal - usedSince),
    ];
    if (present === null) return [];
    return before === null ? [start(0, present)] : [start(-1, present + before), start(0, present)];
  };
  const months = startsOf('month', values.this_month, values.last_month);
  const last: Entry = [Math.max(untilMs, todayMs + 1), pulsesFor(meter, lastTotal)];
  const entries = inOrder([...months, ...startsOf('day', values.today, values.yesterday), last]);
  if (hasBegunWithinMonth(entries, months)) entries.shift();
  // Sums that contradict each other would make the count fall.
  return entries.filter(([, count], index) => entries.slice(index).every((later) => later[1] >= count));
}

/** Say today and this month are both 3. The counter may then be new today, so the days before must not become 0. */
function hasBegunWithinMonth([first, second]: Entry[], [monthStart, monthEnd]: Entry[]): boolean {
  if (!first || !second || first !== monthStart) return false;
  return second[1] === first[1] && (!monthEnd || second[0] < monthEnd[0]);
}

/** The reverse of `totalsOf`, for a total with no earlier bases. */
function pulsesFor(meter: UnitTotal, total: number): number {
  const base = ownBaseOf(meter);
  const count =
    total >= base.total ? base.pulses + (total - base.total) * meter.pulsesPerUnit : (base.pulses * total) / base.total;
  return total > 0 ? Math.round(count) : 0;
}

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
  const { periods, base, pulsesPerUnit } = meter;
  if (!periods) return;
  const { day, values, untilMs, undated } = periods;
  const lastTotal = base.total + (pulses - base.pulses) / pulsesPerUnit - undated;
  const date = new Date(day * DAY_MS);
  const todayMs = new Date(date.getUTCFullYear(), date.getUTCMonth(), date.getUTCDate()).getTime();
  const startsOf = (kind: 'day' | 'month', present: number | null, before: number | null): Entry[] => {
    const start = (step: 0 | -1, usedSince: number): Entry => [
      periodStart(kind, todayMs, CALENDAR_DAYS, step),
      countAt(meter, lastTotal - usedSince),
    ];
    if (present === null) return [];
    return before === null ? [start(0, present)] : [start(-1, present + before), start(0, present)];
  };
  const months = startsOf('month', values.this_month, values.last_month);
  const last: Entry = [Math.max(untilMs, todayMs + 1), countAt(meter, lastTotal)];
  const entries = inOrder([...months, ...startsOf('day', values.today, values.yesterday), last]);
  // A first month may have counted from a later day. Nothing is known of the days before that, so they are left out.
  const [first, second] = entries as [Entry, Entry?];
  if (first === months[0] && second?.[1] === first[1] && second[0] < (months[1]?.[0] ?? Number.POSITIVE_INFINITY))
    entries.shift();
  meter.use = {
    recent: entries.filter(([, count], index) => entries.slice(index).every((later) => later[1] >= count)),
  };
  delete meter.periods;
}

/** The reverse of `totalsOf`, for a total with no earlier bases. */
function countAt(meter: UnitTotal, total: number): number {
  const base = ownBaseOf(meter);
  const count =
    total >= base.total ? base.pulses + (total - base.total) * meter.pulsesPerUnit : (base.pulses * total) / base.total;
  return total > 0 ? Math.round(count) : 0;
}

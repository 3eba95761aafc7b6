import { mapValues, tidy } from '../common/index.ts';
import { type BillingDays, type PeriodKind, periodStart } from './calendar.ts';
import { CLOCKS_AGREE_MS } from './record/dating.ts';
import { countsAlong, type Entry } from './record/entries.ts';
import { type Span, touches } from './record/marks.ts';
import { entriesFrom, firstOf, lastOf, type RecordFiles, type UseRecord } from './record/use-record.ts';

export const PERIOD_NAMES = ['today', 'yesterday', 'this_month', 'last_month', 'this_year', 'last_year'] as const;
export type PeriodName = (typeof PERIOD_NAMES)[number];

/** The periods of a counter's payload. One that has ended names the one that follows it. */
const PERIODS: Record<PeriodName, { kind: PeriodKind; next?: PeriodName }> = {
  today: { kind: 'day' },
  yesterday: { kind: 'day', next: 'today' },
  this_month: { kind: 'month' },
  last_month: { kind: 'month', next: 'this_month' },
  this_year: { kind: 'year' },
  last_year: { kind: 'year', next: 'this_year' },
};

/** What was used, in the counter's unit. Null where it cannot be known. */
export interface PeriodValues extends Record<PeriodName, number | null> {
  /** The periods that hold a share of a gap's pulses, or that a mark touches. */
  estimated: PeriodName[];
}

export const UNKNOWN_PERIODS = { ...mapValues(PERIODS, () => null), estimated: [] } as unknown as PeriodValues;

/** The total that a count of the record stands for. */
export type TotalAt = (count: number) => number;

export interface PeriodUse {
  startMs: number;
  endMs: number;
  used: number;
  estimated: boolean;
  /** The total at the period's end. */
  total: number;
}

/** Where the periods of the payload lie, on one day. */
export interface PresentPeriods {
  starts: Record<PeriodName, number>;
  tomorrowMs: number;
}

export function presentPeriods(nowMs: number, billing: BillingDays): PresentPeriods {
  const starts = mapValues(PERIODS, ({ kind, next }) => periodStart(kind, nowMs, billing, next ? -1 : 0));
  return { starts: starts as PresentPeriods['starts'], tomorrowMs: periodStart('day', nowMs, billing, 1) };
}

/** `upToDate` says that the device is being heard, so that nothing is missing since the last entry. */
export function periodValues(
  { recent: entries, marks }: UseRecord,
  totalAt: TotalAt,
  { starts, tomorrowMs }: PresentPeriods,
  upToDate: boolean,
): PeriodValues {
  const [firstMs] = entries[0] as Entry;
  const [lastMs] = entries.at(-1) as Entry;
  const values: PeriodValues = { ...UNKNOWN_PERIODS, estimated: [] };
  if (lastMs > tomorrowMs + CLOCKS_AGREE_MS) return values;
  for (const name of PERIOD_NAMES) {
    const { next } = PERIODS[name];
    const endMs = next ? starts[next] : Number.POSITIVE_INFINITY;
    // A period that has ended needs a reading after its end, and a running one a reading after its start.
    const lacksReading = !upToDate && lastMs < starts[next ?? name];
    if (endMs <= firstMs || lacksReading) continue;
    const { used, estimated } = usesAlong(entries, totalAt, marks)(starts[name], endMs);
    values[name] = used;
    if (estimated) values.estimated.push(name);
  }
  return values;
}

export interface PeriodQuery {
  kind: PeriodKind;
  billing: BillingDays;
  /** The first and the last period are cut to these. */
  fromMs: number;
  toMs: number;
}

/** Each period that the record reaches into, oldest first. */
export function* usesByPeriod(
  record: UseRecord,
  files: RecordFiles,
  totalAt: TotalAt,
  { kind, billing, fromMs, toMs }: PeriodQuery,
): Generator<PeriodUse> {
  const [firstMs] = firstOf(record);
  const [lastMs] = lastOf(record);
  let startMs = Math.max(fromMs, periodStart(kind, firstMs, billing));
  if (toMs <= firstMs) return;
  const useBetween = usesAlong(entriesFrom(record, files, startMs), totalAt, record.marks);
  // A record with one entry still has a row.
  while (startMs < Math.min(toMs, Math.max(lastMs, firstMs + 1))) {
    const endMs = Math.min(toMs, periodStart(kind, startMs, billing, 1));
    yield useBetween(startMs, endMs);
    startMs = endMs;
  }
}

/** Gives a function for the use in a period. No period may begin before the one before it has ended. */
function usesAlong(
  entries: Iterable<Entry>,
  totalAt: TotalAt,
  marks: Span[] = [],
): (startMs: number, endMs: number) => PeriodUse {
  const countAt = countsAlong(entries);
  return (startMs, endMs) => {
    const start = countAt(startMs);
    const end = countAt(endMs);
    const total = totalAt(end.count);
    const used = tidy(total - totalAt(start.count), total);
    const estimated = start.estimated || end.estimated || marks.some((span) => touches(span, startMs, endMs));
    return { startMs, endMs, used, total, estimated };
  };
}

import { DAY_MS, localDayOf, mapValues, tidy } from '../common/index.ts';

/** Pulses from so short a span go to the day on which it ends, even if it began on the day before. */
const SHORT_SPAN_MS = 120_000;
/** If the clock is still before the stored day after this much uptime, the stored day is taken to be wrong. */
const TRUST_CLOCK_AFTER_MS = 3_600_000;
const JOURNAL_ENTRY_MS = 60_000;
const LONGEST_JOURNAL = 240;

/** What was used, in the counter's unit. Null where it cannot be known. */
export type PeriodValues = Record<'today' | 'yesterday' | 'this_month' | 'last_month', number | null>;

export interface Periods {
  /** The local day that `today` stands for, counted from 1970. */
  day: number;
  values: PeriodValues;
  /** The wall-clock time up to which `values` are complete. */
  untilMs: number;
  /** What was counted while the clock showed a day before `day`. */
  undated: number;
}

/** An amount that was used at some time between two moments of the wall clock. */
export interface Use {
  amount: number;
  /** Undefined: since the periods were last up to date. */
  fromMs: number | undefined;
  toMs: number;
}

const UNKNOWN: PeriodValues = { today: null, yesterday: null, this_month: null, last_month: null };

/** `upToDate` says that the device is being heard, so that nothing is missing since `untilMs`. */
export function periodValues(periods: Periods | undefined, nowMs: number, upToDate: boolean): PeriodValues {
  if (!periods || localDayOf(nowMs) < periods.day) return UNKNOWN;
  const rolled = rolledTo(periods, localDayOf(nowMs));
  const { values } = upToDate ? rolled : spread(rolled, 0, localDayOf(periods.untilMs), rolled.day);
  return mapValues(values, (value) => (value === null ? null : tidy(value, value * 1e4))) as PeriodValues;
}

export function scaledPeriods(periods: Periods, factor: number): Periods {
  const values = mapValues(periods.values, (value) => value && value * factor) as PeriodValues;
  return { ...periods, values, undated: periods.undated * factor };
}

export function unknownPeriods(periods: Periods): Periods {
  return { ...periods, values: UNKNOWN };
}

/** A counter's periods. Recent uses are kept, to be booked again if the clock turns out to have been wrong. */
export class Calendar {
  periods: Periods | undefined;
  #beforeJournal: Periods | undefined;
  #journal: Use[] = [];

  constructor(stored: Periods | undefined) {
    this.periods = stored;
    this.#beforeJournal = stored;
  }

  book(use: Use, uptimeMs: number): void {
    if (
      this.periods &&
      localDayOf(use.toMs) < this.periods.day &&
      uptimeMs > TRUST_CLOCK_AFTER_MS &&
      use.amount === 0
    ) {
      this.#beforeJournal = { day: localDayOf(use.toMs), values: UNKNOWN, untilMs: use.toMs, undated: 0 };
      this.periods = this.#beforeJournal;
      this.#journal = [];
    }
    this.periods = booked(this.periods, use);
    const last = this.#journal.at(-1);
    const isNear = (ms: number | undefined): boolean => Math.abs((ms ?? 0) - (last?.fromMs ?? 0)) < JOURNAL_ENTRY_MS;
    if (last?.fromMs !== undefined && isNear(use.fromMs) && isNear(use.toMs))
      Object.assign(last, { amount: last.amount + use.amount, toMs: use.toMs });
    else this.#journal.push({ ...use });
    if (this.#journal.length > LONGEST_JOURNAL)
      this.#beforeJournal = booked(this.#beforeJournal, this.#journal.shift() as Use);
  }

  onClockSet(stepMs: number): void {
    for (const use of this.#journal) {
      use.toMs += stepMs;
      if (use.fromMs !== undefined) use.fromMs += stepMs;
    }
    this.periods = this.#journal.reduce(booked, this.#beforeJournal);
  }
}

function booked(before: Periods | undefined, use: Use): Periods {
  const toDay = localDayOf(use.toMs);
  const periods = before ?? {
    day: toDay,
    values: { ...UNKNOWN, today: 0, this_month: 0 },
    untilMs: use.toMs,
    undated: 0,
  };
  const fromMs = periods.undated > 0 ? periods.untilMs : (use.fromMs ?? periods.untilMs);
  const isInThePast = use.fromMs !== undefined && use.toMs - use.fromMs > SHORT_SPAN_MS;
  if (toDay < periods.day && !isInThePast && periods.untilMs - use.toMs > SHORT_SPAN_MS)
    return { ...periods, undated: periods.undated + use.amount };

  const rolled = { ...rolledTo(periods, toDay), untilMs: Math.max(periods.untilMs, use.toMs), undated: 0 };
  const amount = use.amount + periods.undated;
  const fromDay = use.toMs - fromMs <= SHORT_SPAN_MS ? toDay : localDayOf(fromMs);
  return amount === 0 ? rolled : spread(rolled, amount, fromDay, toDay);
}

/** A period that holds all of the days gets the amount. One that holds only some of them becomes unknown. */
function spread(periods: Periods, amount: number, fromDay: number, toDay: number): Periods {
  const share = (value: number | null, period: number, from: number, to: number): number | null => {
    if (value === null || period < from || period > to) return value;
    return from === to ? value + amount : null;
  };
  const { day, values } = periods;
  const [month, fromMonth, toMonth] = [monthOf(day), monthOf(fromDay), monthOf(toDay)];
  return {
    ...periods,
    values: {
      today: share(values.today, day, fromDay, toDay),
      yesterday: share(values.yesterday, day - 1, fromDay, toDay),
      this_month: share(values.this_month, month, fromMonth, toMonth),
      last_month: share(values.last_month, month - 1, fromMonth, toMonth),
    },
  };
}

function rolledTo(periods: Periods, day: number): Periods {
  if (day <= periods.day) return periods;
  const pair = (passed: number, present: number | null, previous: number | null): [number | null, number | null] =>
    passed === 0 ? [present, previous] : [0, passed === 1 ? present : 0];
  const { values } = periods;
  const [today, yesterday] = pair(day - periods.day, values.today, values.yesterday);
  const [thisMonth, lastMonth] = pair(monthOf(day) - monthOf(periods.day), values.this_month, values.last_month);
  return { ...periods, day, values: { today, yesterday, this_month: thisMonth, last_month: lastMonth } };
}

function monthOf(day: number): number {
  const date = new Date(day * DAY_MS);
  return date.getUTCFullYear() * 12 + date.getUTCMonth();
}

import { QUARTER_HOUR_MS } from '../common/index.ts';

export const PERIOD_KINDS = ['quarter-hour', 'hour', 'day', 'week', 'month', 'year'] as const;
export type PeriodKind = (typeof PERIOD_KINDS)[number];

/** Where a meter's months and years begin. */
export interface BillingDays {
  month_starts_on: number;
  /** As MM-DD. */
  year_starts_on: string;
}

export const CALENDAR_DAYS: BillingDays = { month_starts_on: 1, year_starts_on: '01-01' };

export function quarterHourOf(atMs: number): number {
  return Math.floor(atMs / QUARTER_HOUR_MS) * QUARTER_HOUR_MS;
}

/** The start of the local period that holds `atMs`. With `step`, that of the period before or after it. */
export function periodStart(kind: PeriodKind, atMs: number, billing: BillingDays, step: -1 | 0 | 1 = 0): number {
  if (kind === 'quarter-hour') return quarterHourOf(atMs) + step * QUARTER_HOUR_MS;
  if (kind === 'hour') return hourStart(atMs, step);
  const date = new Date(atMs);
  const year = date.getFullYear();
  const month = date.getMonth();
  const day = date.getDate();
  if (kind === 'day') return new Date(year, month, day + step).getTime();
  // A week begins on Monday, as in ISO 8601.
  if (kind === 'week') return new Date(year, month, day - ((date.getDay() + 6) % 7) + 7 * step).getTime();
  const [firstMonth = 1, firstDay = 1] = billing.year_starts_on.split('-').map(Number);
  const startAfter = (periods: number): number =>
    (kind === 'month'
      ? new Date(year, month + periods, billing.month_starts_on)
      : new Date(year + periods, firstMonth - 1, firstDay)
    ).getTime();
  return startAfter(atMs < startAfter(0) ? step - 1 : step);
}

/** Goes by quarter-hours, because a local hour can begin at half past in UTC, and can come twice. */
function hourStart(atMs: number, step: number): number {
  if (step < 0) return hourStart(hourStart(atMs, 0) - 1, 0);
  const strideMs = step > 0 ? QUARTER_HOUR_MS : -QUARTER_HOUR_MS;
  let startMs = quarterHourOf(atMs) + step * QUARTER_HOUR_MS;
  while (new Date(startMs).getMinutes() >= 15) startMs += strideMs;
  return startMs;
}

import { UsageError } from '../common/index.ts';
import type { RecordedTotal } from '../gateway/index.ts';
import { quote } from '../schema/index.ts';

/** A part of the record, as a user asks for it. The days are given as YYYY-MM-DD, and both belong to it. */
export interface RecordQuery {
  from?: string;
  to?: string;
  device?: string;
  /** Its id or its name. */
  counter?: string;
}

export interface Range {
  fromMs: number;
  toMs: number;
}

/** An error names `from` and `to` with `keyPrefix` in front, as the user has written them. */
export function rangeOf({ from, to }: RecordQuery, keyPrefix = ''): Range {
  const fromKey = `${keyPrefix}from`;
  const toKey = `${keyPrefix}to`;
  const fromMs = from === undefined ? Number.NEGATIVE_INFINITY : midnightOf(fromKey, from, 0);
  const toMs = to === undefined ? Number.POSITIVE_INFINITY : midnightOf(toKey, to, 1);
  if (fromMs >= toMs)
    throw new UsageError(`The range is empty: ${fromKey} ${from} is after ${toKey} ${to}. Swap them.`);
  return { fromMs, toMs };
}

/** An unused counter is chosen only when it is named. */
export function chooseTotals(all: RecordedTotal[], { device, counter }: RecordQuery): RecordedTotal[] {
  const isNamed = (total: RecordedTotal): boolean =>
    [total.counter, total.name.toLowerCase()].includes(counter?.toLowerCase() ?? '');
  return all.filter(
    (total) => (device ?? total.device) === total.device && (counter === undefined ? !total.isUnused : isNamed(total)),
  );
}

function midnightOf(key: string, text: string, daysLater: number): number {
  const [year = Number.NaN, month = 0, day = 0] = /^(\d{4})-(\d\d)-(\d\d)$/.exec(text)?.slice(1).map(Number) ?? [];
  if (!new Date(Date.UTC(year, month - 1, day)).toJSON()?.startsWith(text))
    throw new UsageError(
      `${key} ${quote(text)} is not a date. Give a day of the calendar as YYYY-MM-DD, such as 2026-03-31.`,
    );
  return new Date(year, month - 1, day + daysLater).getTime();
}

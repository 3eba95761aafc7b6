import { plainDigits, printable } from '../common/index.ts';
import type { RecordedTotal } from '../gateway/index.ts';
import type { PeriodKind } from '../metering/index.ts';
import type { Range } from './record-query.ts';

export type Separator = ',' | ';';

const COLUMNS = ['start', 'end', 'device', 'counter', 'name', 'unit', 'used', 'reading', 'estimated'];
/** Without this mark, Excel reads the file as Windows-1252. */
export const BYTE_ORDER_MARK = '\ufeff';

/** One line after another, so that the text need not fit into memory. With `;`, numbers have a decimal comma. */
export function* csvLines(
  totals: RecordedTotal[],
  by: PeriodKind,
  range: Range,
  separator: Separator,
): Generator<string> {
  const numberText = (value: number | undefined): string => {
    const text = value === undefined ? '' : plainDigits(value);
    return separator === ';' ? text.replace('.', ',') : text;
  };
  yield `${COLUMNS.join(separator)}\n`;
  for (const { device, counter, name, unit, usesBy, readingAt } of totals) {
    const texts = [device, counter, name, unit].map(textCell).join(separator);
    let end: string | undefined;
    for (const { startMs, endMs, used, total, estimated } of usesBy(by, range)) {
      const start = end ?? localTime(startMs);
      end = localTime(endMs);
      yield `${[start, end, texts, numberText(used), numberText(readingAt(total, endMs)), estimated].join(separator)}\n`;
    }
  }
}

/** The error for a range that would give a file with no rows. */
export function whyEmpty(totals: RecordedTotal[], by: PeriodKind, range: Range): string | undefined {
  if (totals.some(({ usesBy }) => !usesBy(by, range).next().done)) return undefined;
  const dayOf = (atMs: number): string => localTime(atMs).slice(0, 10);
  const first = dayOf(Math.min(...totals.map(({ firstMs }) => firstMs)));
  const last = dayOf(Math.max(...totals.map(({ lastMs }) => lastMs)));
  return `The record has nothing in that range. It goes from ${first} to ${last}.`;
}

/** As 2026-10-25T02:00:00+01:00. */
export function localTime(atMs: number): string {
  const date = new Date(atMs);
  const offsetMin = Math.abs(date.getTimezoneOffset());
  const day = `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())}`;
  const offset = `${date.getTimezoneOffset() > 0 ? '-' : '+'}${twoDigits(Math.floor(offsetMin / 60))}:${twoDigits(offsetMin % 60)}`;
  return `${day}T${twoDigits(date.getHours())}:${twoDigits(date.getMinutes())}:00${offset}`;
}

function twoDigits(value: number): string {
  return value < 10 ? `0${value}` : `${value}`;
}

/** A spreadsheet takes text that begins with one of `=+-@` for a formula, even in quotes. An apostrophe keeps it text. */
function textCell(text: string): string {
  const safe = printable(text).replace(/^(?=\s*[=+\-@])/, "'");
  return /[",;]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

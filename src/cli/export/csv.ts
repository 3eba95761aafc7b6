import { plainDigits } from '../../common/index.ts';
import type { PeriodUse } from '../../metering/index.ts';

export type Separator = ',' | ';';

const COLUMNS = ['start', 'end', 'device', 'counter', 'name', 'unit', 'used', 'reading', 'estimated'];
const CHUNK_CHARACTERS = 16 * 1024;
/** Without this mark, Excel reads the file as Windows-1252. */
export const BYTE_ORDER_MARK = '\ufeff';

/** The rows of one total. */
export interface Table {
  device: string;
  counter: string;
  name: string;
  unit: string;
  uses: Iterable<PeriodUse>;
  readingAt(total: number, atMs: number): number | undefined;
}

/** The text in pieces, so that it need not fit into memory. With `;`, numbers have a decimal comma. */
export function* csvOf(tables: Table[], separator: Separator): Generator<string> {
  const numberText = (value: number | undefined): string => {
    const text = value === undefined ? '' : plainDigits(value);
    return separator === ';' ? text.replace('.', ',') : text;
  };
  let chunk = `${COLUMNS.join(separator)}\n`;
  for (const { device, counter, name, unit, uses, readingAt } of tables) {
    const texts = [device, counter, name, unit].map(textCell).join(separator);
    let end: string | undefined;
    for (const { startMs, endMs, used, total, estimated } of uses) {
      const start = end ?? localTime(startMs);
      end = localTime(endMs);
      chunk += `${[start, end, texts, numberText(used), numberText(readingAt(total, endMs)), estimated].join(separator)}\n`;
      if (chunk.length < CHUNK_CHARACTERS) continue;
      yield chunk;
      chunk = '';
    }
  }
  yield chunk;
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
  const safe = text.replace(/\p{Cc}/gu, ' ').replace(/^(?=\s*[=+\-@])/, "'");
  return /[",;]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

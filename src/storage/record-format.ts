import { DAY_MS, QUARTER_HOUR_MS } from '../common/index.ts';
import { type Entry, tidyCount } from '../metering/index.ts';
import { checksum } from './copy-text.ts';

// A file holds one month of UTC, with a line for each day that has entries. `sha256` is that of the text of `days`:
//   {"format":1,"sha256":"…","days":[
//   [[1774912807000,500],[593000,7],12,[900000,6,true]]
//   ]}
// An entry is milliseconds since 1970 and the lifetime count then, in pulses or µWh. `true` marks an estimate.

/** A later format must also raise that of the state. Else this release would take its files for damaged. */
const HEAD = /^\{"format":1,"sha256":"([\da-f]{64})","days":/;

/** The step from the entry before. A bare number is the growth in exactly a quarter-hour, as most steps are. */
type Step = number | Entry;
/** A day of UTC begins with a whole entry, so that a reader can skip the days before it. */
type Day = [Entry, ...Step[]];

export function encodeRecordFile(entries: readonly Entry[]): string {
  const days: Day[] = [];
  for (const [index, entry] of entries.entries()) {
    const before = entries[index - 1];
    const isSameDay = before && Math.floor(before[0] / DAY_MS) === Math.floor(entry[0] / DAY_MS);
    if (isSameDay) days.at(-1)?.push(stepBetween(before, entry));
    else days.push([entry]);
  }
  const json = `[\n${days.map((day) => JSON.stringify(day)).join(',\n')}\n]`;
  return `{"format":1,"sha256":"${checksum(json)}","days":${json}}\n`;
}

/** The JSON of each day in a file's text, or undefined if that is damaged. */
export function decodeRecordFile(text: string): string[] | undefined {
  const [head = '', sha256] = HEAD.exec(text) ?? [];
  const json = text.slice(head.length, text.lastIndexOf('}'));
  return checksum(json) === sha256 ? json.slice(2, -2).split(',\n') : undefined;
}

/** The time of a day's first entry. */
export function startOf(dayJson: string): number {
  return Number.parseInt(dayJson.slice(2), 10);
}

export function entriesOf(dayJson: string): Entry[] {
  let atMs = 0;
  let count = 0;
  return (JSON.parse(dayJson) as Day).map((step) => {
    const isBare = typeof step === 'number';
    atMs += isBare ? QUARTER_HOUR_MS : step[0];
    count = tidyCount(count + (isBare ? step : step[1]));
    return !isBare && step[2] ? [atMs, count, true] : [atMs, count];
  });
}

function stepBetween([beforeMs, beforeCount]: Entry, [atMs, count, estimated]: Entry): Step {
  const ms = atMs - beforeMs;
  const growth = tidyCount(count - beforeCount);
  if (estimated) return [ms, growth, true];
  return ms === QUARTER_HOUR_MS ? growth : [ms, growth];
}

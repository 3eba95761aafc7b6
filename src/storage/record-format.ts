import { QUARTER_HOUR_MS } from '../common/index.ts';
import { type Entry, entryOf } from '../metering/index.ts';
import { checksum } from './backup-text.ts';

export const RECORD_FORMAT = 1;
const HEAD = /^\{"format":(\d+),"sha256":"([\da-f]{64})","steps":/;

/** The step from the entry before. A bare number is the growth in exactly a quarter-hour, as most steps are. */
type Step = number | [ms: number, growth: number, estimated?: true];

export function encodeRecordFile(entries: readonly Entry[]): string {
  const steps = entries.map(([atMs, count, estimated], index): Step => {
    const [beforeMs, beforeCount] = entries[index - 1] ?? [0, 0];
    const [ms, growth] = [atMs - beforeMs, count - beforeCount];
    if (estimated) return [ms, growth, true];
    return ms === QUARTER_HOUR_MS ? growth : [ms, growth];
  });
  const json = JSON.stringify(steps);
  return `{"format":${RECORD_FORMAT},"sha256":"${checksum(json)}","steps":${json}}\n`;
}

/** Checks a file's text. Gives its steps as JSON, the number of a newer format, or undefined if it is damaged. */
export function checkRecordFile(text: string): string | number | undefined {
  const format = Number(/^\{"format":(\d+),/.exec(text)?.[1]);
  if (format > RECORD_FORMAT) return format;
  const [head = '', , sha256] = HEAD.exec(text) ?? [];
  const json = text.slice(head.length, text.lastIndexOf('}'));
  return checksum(json) === sha256 ? json : undefined;
}

export function entriesIn(stepsJson: string): Entry[] {
  let [atMs, count] = [0, 0];
  return (JSON.parse(stepsJson) as Step[]).map((step) => {
    const isBare = typeof step === 'number';
    atMs += isBare ? QUARTER_HOUR_MS : step[0];
    count += isBare ? step : step[1];
    return isBare ? [atMs, count] : entryOf(atMs, { count, estimated: step[2] === true });
  });
}

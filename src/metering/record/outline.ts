import { DAY_MS } from '../../common/index.ts';
import { CALENDAR_DAYS, periodStart } from '../calendar.ts';
import { type Entry, inOrder } from './entries.ts';
import { entriesFrom, firstOf, lastOf, type RecordFiles, type UseRecord } from './use-record.ts';

const DAYS_KEPT_IN_THINNING = 62;

/** Cuts a record down to the entries that give its counts at a few moments. It remembers what it has read from the files. */
export class Outliner {
  readonly #files: RecordFiles;
  #recent: Entry[] | undefined;
  #known = new Map<number, Entry[]>();

  constructor(files: RecordFiles) {
    this.#files = files;
  }

  outlineOf(record: UseRecord, moments: number[]): UseRecord {
    const { folder, recent, syncedMs, undated, marks } = record;
    const known = recent === this.#recent ? this.#known : undefined;
    this.#recent = recent;
    this.#known = new Map();
    const entries = moments.flatMap((atMs) => {
      const around = known?.get(atMs) ?? this.#around(record, atMs);
      if (atMs <= (recent[0] as Entry)[0]) this.#known.set(atMs, around);
      return around;
    });
    return {
      recent: inOrder([firstOf(record), ...entries, lastOf(record)]),
      folder,
      syncedMs,
      undated,
      marks,
      isOutline: true,
    };
  }

  #around(record: UseRecord, atMs: number): Entry[] {
    const [before, after] = entriesFrom(record, this.#files, atMs);
    if (!after || (before as Entry)[0] >= atMs) return [before as Entry];
    return after[0] === atMs ? [after] : [before as Entry, after];
  }
}

/** The last day in full, and of the time before only what gives the days, and after two months, the months. */
export function thinned(entries: Entry[]): Entry[] {
  const [lastMs] = entries.at(-1) as Entry;
  return entries.filter(([atMs], index) => {
    const before = entries[index - 1];
    const after = entries[index + 1];
    if (!before || !after || lastMs - atMs < DAY_MS) return true;
    const kind = lastMs - atMs < DAYS_KEPT_IN_THINNING * DAY_MS ? 'day' : 'month';
    const startMs = periodStart(kind, atMs, CALENDAR_DAYS);
    return before[0] < startMs || after[0] > periodStart(kind, atMs, CALENDAR_DAYS, 1);
  });
}

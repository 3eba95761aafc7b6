import { clamp, DAY_MS } from '../../common/index.ts';
import { countsAlong, type Entry, withShare } from './entries.ts';
import type { Span } from './marks.ts';

/** A meter's usual use is that of so long a time, and a shorter record than the least tells nothing of it. */
const USUAL_OVER_MS = { most: 7 * DAY_MS, least: 3_000_000 };

/** A count, timed by the uptime, which no wrong clock can spoil. */
interface Reading {
  boot: string;
  uptimeMs: number;
  count: number;
}

/**
 * The part of one total's record that is stored with that total. Each change is made here, and so reaches the disk in
 * the same write as the total. Older entries are in the record's files, which count only up to the first recent entry.
 */
export interface UseRecord {
  /** Never empty. Only `append` changes it in place, so whoever holds the same list knows that the past is unchanged. */
  recent: Entry[];
  /** The folder of the files, from the first write on. */
  folder?: string;
  /** The very first entry, once that has left `recent`. Without it, no file counts. */
  first?: Entry;
  /** The unsynchronised clock that has dated the entries since `fromMs`. `bootedAtMs` changes when it is set. */
  clock?: { boot: string; bootedAtMs: number; fromMs: number };
  /** The time of the last entry that a synchronised clock has dated. */
  syncedMs?: number;
  /** The count has grown beyond the last entry, and that use has no date yet. The clock last showed `clockMs`. */
  undated?: { tookMs: number; clockMs: number; synced: boolean; firstOfBoot?: Reading };
  /** The times in which nobody counted, or whose use is worked out. Oldest first. */
  marks?: Span[];
  /** `recent` has only the entries that the present periods need, as in the broker's copy. */
  isOutline?: boolean;
}

export interface RecordFiles {
  /** The entries in lists, oldest first. They begin no later than with the last one before `fromMs`. */
  read(folder: string, fromMs: number): Iterable<readonly Entry[]>;
}

export function firstOf({ first, recent }: UseRecord): Entry {
  return first ?? (recent[0] as Entry);
}

export function lastOf({ recent }: UseRecord): Entry {
  return recent.at(-1) as Entry;
}

/** Oldest first, beginning with the last entry before `fromMs`, if there is one. */
export function* entriesFrom(record: UseRecord, files: RecordFiles, fromMs: number): Generator<Entry> {
  let before: Entry | undefined;
  for (const entries of listsFrom(record, files, fromMs)) {
    for (const entry of entries) {
      if (entry[0] < fromMs) {
        before = entry;
        continue;
      }
      if (before) yield before;
      before = undefined;
      yield entry;
    }
  }
  if (before) yield before;
}

/** Counts a second, over the record's last days. */
export function usualRateIn(record: UseRecord | undefined, files: RecordFiles): number | undefined {
  if (!record) return undefined;
  const [lastMs, lastCount] = lastOf(record);
  const fromMs = Math.max(firstOf(record)[0], lastMs - USUAL_OVER_MS.most);
  if (lastMs - fromMs < USUAL_OVER_MS.least) return undefined;
  return ((lastCount - countsAlong(entriesFrom(record, files, fromMs))(fromMs).count) * 1000) / (lastMs - fromMs);
}

/** Brings the entries since `fromMs` back from the files, so that they can be changed. */
export function reopen(record: UseRecord, files: RecordFiles, fromMs: number): void {
  if (fromMs <= (record.recent[0] as Entry)[0]) setRecent(record, [...entriesFrom(record, files, fromMs)]);
}

export function setRecent(record: UseRecord, recent: Entry[]): void {
  record.recent = recent;
  if (record.first && (recent[0] as Entry)[0] <= record.first[0]) record.first = undefined;
}

/** Adds use that belongs to an earlier gap. The record has two entries at least, and a gap outside it is moved into it. */
export function addLate(record: UseRecord, files: RecordFiles, amount: number, fromMs: number, toMs: number): void {
  const [lastMs] = lastOf(record);
  const startMs = clamp(fromMs, firstOf(record)[0], lastMs - 1);
  reopen(record, files, startMs);
  // A gap with no length had no date when it ended. The next entry is its true end.
  const endMs = toMs > startMs ? toMs : (record.recent.find(([atMs]) => atMs > startMs) as Entry)[0];
  record.recent = withShare(record.recent, amount, startMs, clamp(endMs, startMs + 1, lastMs));
}

function* listsFrom(record: UseRecord, files: RecordFiles, fromMs: number): Generator<readonly Entry[]> {
  const { folder, first, recent } = record;
  const [recentMs, recentCount] = recent[0] as Entry;
  if (first) yield [first];
  let last = first as Entry;
  for (const entries of folder && first && fromMs <= recentMs ? files.read(folder, fromMs) : []) {
    // Files from a backup of another day may not fit this state, or each other.
    yield entries.filter((entry) => {
      const fits = entry[0] > last[0] && entry[0] < recentMs && entry[1] >= last[1] && entry[1] <= recentCount;
      if (fits) last = entry;
      return fits;
    });
  }
  yield recent;
}

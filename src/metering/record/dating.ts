import { DAY_MS, HOUR_MS, QUARTER_HOUR_MS, type Stamp } from '../../common/index.ts';
import { quarterHourOf } from '../calendar.ts';
import { isGap, type Moment } from '../report.ts';
import { append, type Entry, shifted } from './entries.ts';
import { entriesFrom, firstOf, lastOf, type RecordFiles, reopen, setRecent, type UseRecord } from './use-record.ts';

// Gives each count its time, by a clock that may be wrong. docs/record.md has the rules, under "A wrong clock".

/** Clocks that differ by less agree. Pulses from so short a span go to the moment at which it ends. */
export const TOLERANCE_MS = 120_000;
/** After this long, a step of the clock is more likely to correct its drift than its date. */
const LONGEST_MOVE_MS = 31 * DAY_MS;

export function beginRecord(count: number, now: Stamp): UseRecord {
  const record: UseRecord = { recent: [[now.wallMs, count]] };
  noteClock(record, now, now.wallMs);
  return record;
}

/** Notes the lifetime count at a reading. `previous` is the moment of the reading before. */
export function noteCount(
  record: UseRecord,
  files: RecordFiles,
  count: number,
  now: Moment,
  previous: Moment | undefined,
): void {
  // A garbled reading has been corrected. It was never stored, so only recent entries can be too high.
  if (count < lastOf(record)[1])
    record.recent = record.recent.map((entry) => shifted(entry, 0, Math.min(0, count - entry[1])));
  const watchedMs = previous && !isGap(previous, now) ? now.uptimeMs - previous.uptimeMs : undefined;
  const wasUndated = record.undated !== undefined;
  record.undated = undatedAt(record, files, now, watchedMs ?? 0);
  if (record.undated) {
    record.clock = undefined;
    return;
  }

  const [lastMs, lastCount] = lastOf(record);
  const startMs = quarterHourOf(Math.max(now.wallMs, lastMs));
  const atMs = Math.max(now.wallMs, lastMs + 1, startMs + 1);
  noteClock(record, now, atMs);
  // The entries on both sides of a change of clocks are kept, as the later ones may have to move.
  const keepUntilMs = record.clock?.fromMs ?? Number.NEGATIVE_INFINITY;
  const wasWatched = watchedMs !== undefined && !wasUndated && atMs - lastMs <= TOLERANCE_MS;
  if (wasWatched && startMs > lastMs) append(record.recent, [startMs, lastCount], keepUntilMs);
  append(record.recent, [atMs, count], keepUntilMs);
}

/** The clock has been set. Moves the entries that it has dated, unless it was synchronised then. */
export function moveWithClock(record: UseRecord, files: RecordFiles, now: Stamp): void {
  const { clock } = record;
  if (clock?.boot !== now.boot) return;
  const { fromMs } = clock;
  const stepMs = bootedAtMs(now) - clock.bootedAtMs;
  if (Math.abs(stepMs) <= TOLERANCE_MS || lastOf(record)[0] - fromMs > LONGEST_MOVE_MS) return;
  const before = entryBefore(record, files, fromMs);
  if (before && before[0] >= fromMs + stepMs) return;
  reopen(record, files, fromMs);
  record.recent = record.recent.map((entry) => (entry[0] < fromMs ? entry : shifted(entry, stepMs, 0)));
  record.clock = { boot: now.boot, bootedAtMs: bootedAtMs(now), fromMs: fromMs + stepMs };
}

/** The record as it is shown: with all of `count`, also the part that has no date yet. */
export function asShown(record: UseRecord, files: RecordFiles, count: number): UseRecord {
  const clockMs = record.undated?.clockMs;
  const shown = { ...record };
  if (clockMs !== undefined && isLikelyRight(record, files, clockMs)) {
    cutAt(shown, files, clockMs);
    return { ...shown, recent: [...shown.recent, [clockMs, count]] };
  }
  const [lastMs, lastCount] = lastOf(record);
  return count > lastCount ? { ...shown, recent: [...shown.recent, [lastMs + 1, count, true]] } : shown;
}

/** Whether the clock has shown a time before the record's end for so long that the user should know. */
export function isClockBehind(record: UseRecord): boolean {
  const { undated } = record;
  return undated !== undefined && undated.ms > HOUR_MS && undated.clockMs < lastOf(record)[0];
}

/** Use has no date while the clock is behind the record, and then until there is as much time for it as it took. */
function undatedAt(record: UseRecord, files: RecordFiles, now: Stamp, watchedMs: number): UseRecord['undated'] {
  const isBehind = now.wallMs < lastOf(record)[0] - TOLERANCE_MS;
  if (!isBehind && !record.undated) return undefined;
  const beforeMs = record.undated?.ms ?? 0;
  let ms = beforeMs + (isBehind ? watchedMs : 0);
  const isAfterSynced = now.wallMs >= (record.syncedMs ?? 0);
  const isProven = now.synced && isAfterSynced;
  // Weighing the two sides may read files, so it is done once a quarter-hour.
  const isDue = ms > HOUR_MS && Math.floor(ms / QUARTER_HOUR_MS) > Math.floor(beforeMs / QUARTER_HOUR_MS);
  if (isBehind && (isProven || (isDue && (now.synced || isAfterSynced)))) {
    const mostMs = isProven ? Number.POSITIVE_INFINITY : ms;
    const laterMs = recordedMsAfter(record, files, now.wallMs, mostMs);
    if (laterMs < mostMs) {
      ms += laterMs;
      cutAt(record, files, now.wallMs, now.wallMs - ms);
    }
  }
  return now.wallMs - lastOf(record)[0] < ms ? { ms, clockMs: now.wallMs, synced: now.synced } : undefined;
}

/** For how long the record goes on after a moment, as far as `mostMs`. A gap counts as a day at most. */
function recordedMsAfter(record: UseRecord, files: RecordFiles, fromMs: number, mostMs: number): number {
  let [ms, previousMs] = [0, Number.NEGATIVE_INFINITY];
  for (const [atMs] of entriesFrom(record, files, fromMs)) {
    if (previousMs >= fromMs) ms += Math.min(atMs - previousMs, DAY_MS);
    if (ms >= mostMs) break;
    previousMs = atMs;
  }
  return ms;
}

/** A clock that shows a time in a long gap of the record is likelier to be right than the entries after that gap. */
function isLikelyRight(record: UseRecord, files: RecordFiles, clockMs: number): boolean {
  const [before, after] = entriesFrom(record, files, clockMs);
  const isInLongGap = (before as Entry)[0] < clockMs && (!after || after[0] - clockMs > DAY_MS);
  return isInLongGap && (record.undated?.synced || clockMs >= (record.syncedMs ?? 0));
}

/** Ends the record before `endMs`. If nothing would be left, it begins anew at `beginMs`, with its first count. */
function cutAt(record: UseRecord, files: RecordFiles, endMs: number, beginMs = endMs): void {
  const kept = record.recent.filter(([atMs]) => atMs < endMs);
  setRecent(record, kept.length > 0 ? kept : [entryBefore(record, files, endMs) ?? [beginMs, firstOf(record)[1]]]);
  record.syncedMs &&= Math.min(record.syncedMs, lastOf(record)[0]);
}

function entryBefore(record: UseRecord, files: RecordFiles, atMs: number): Entry | undefined {
  const [entry] = entriesFrom(record, files, atMs);
  return entry && entry[0] < atMs ? entry : undefined;
}

function noteClock(record: UseRecord, now: Stamp, atMs: number): void {
  const { clock } = record;
  const isSame = clock?.boot === now.boot && Math.abs(bootedAtMs(now) - clock.bootedAtMs) <= TOLERANCE_MS;
  const fromMs = isSame ? clock.fromMs : atMs;
  record.clock = now.synced ? undefined : { boot: now.boot, bootedAtMs: bootedAtMs(now), fromMs };
  if (now.synced) record.syncedMs = atMs;
}

function bootedAtMs({ wallMs, uptimeMs }: Stamp): number {
  return wallMs - uptimeMs;
}

import { clamp, DAY_MS, HOUR_MS, QUARTER_HOUR_MS, type Stamp } from '../../common/index.ts';
import { CALENDAR_DAYS, periodStart, quarterHourOf } from '../calendar.ts';
import { tidyCount } from '../decimals.ts';
import { showsPause } from '../gap.ts';
import { isGap, type Moment } from '../report.ts';
import { append, cappedAt, type Entry, shifted } from './entries.ts';
import { LONGEST_UNMARKED_MS, mark, type Span } from './marks.ts';
import type { Series } from './series.ts';
import { entriesFrom, firstOf, lastOf, type RecordFiles, reopen, setRecent, type UseRecord } from './use-record.ts';

// Gives each count its time, by a clock that may be wrong. docs/record.md tells users of it, under "A wrong clock".

/** Clocks that differ by less agree. */
export const CLOCKS_AGREE_MS = 120_000;
/** Pulses from so short a span between two readings go to the later one. */
export const SHORT_SPAN_MS = 120_000;
/** After this long, a step of the clock is more likely to correct its drift than its date. */
const MOVABLE_FOR_MS = 31 * DAY_MS;
/** An earlier date is that of a clock which was never set, such as 1970. */
const EARLIEST_TRUE_MS = Date.UTC(2020, 0);

export function beginRecord(count: number, now: Stamp): UseRecord {
  const record: UseRecord = { recent: [[offTheQuarter(now.wallMs), tidyCount(count)]] };
  noteClock(record, now, now.wallMs);
  return record;
}

/** An entry at the very start of a quarter-hour closes the one before, so a reading comes after it. */
function offTheQuarter(atMs: number): number {
  return Math.max(atMs, quarterHourOf(atMs) + 1);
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
  if (count < lastOf(record)[1]) record.recent = cappedAt(record.recent, count);
  if (lastOf(record)[0] < EARLIEST_TRUE_MS && now.wallMs >= EARLIEST_TRUE_MS)
    beginAnew(record, now, recordedMsAfter(record, files, 0, DAY_MS) + 1);
  // A pause's pulses may be booked before the clock is set. The pause would then show an exact 0, so it is marked.
  if (
    previous &&
    showsPause(previous, now) &&
    now.wallMs - previous.wallMs > LONGEST_UNMARKED_MS &&
    count === lastOf(record)[1]
  )
    mark(record, { fromMs: previous.wallMs, toMs: now.wallMs });
  const watchedMs = previous && !isGap(previous, now) ? now.uptimeMs - previous.uptimeMs : undefined;
  const isBehind = now.wallMs < lastOf(record)[0] - CLOCKS_AGREE_MS;
  if (!isBehind && !record.undated) {
    addEntry(record, count, now, watchedMs !== undefined);
    return;
  }

  record.clock = undefined;
  const undatedMs = record.undated?.tookMs ?? 0;
  const tookMs = isBehind ? weighClock(record, files, now, undatedMs, watchedMs ?? 0) : undatedMs;
  // Use waits until the record has as much time for it as it took. Else hours of it would land in one quarter-hour.
  const hasTime = now.wallMs - lastOf(record)[0] >= tookMs;
  const { boot, uptimeMs, synced } = now;
  const firstOfBoot =
    record.undated?.firstOfBoot?.boot === boot ? record.undated.firstOfBoot : { boot, uptimeMs, count };
  record.undated = hasTime ? undefined : { tookMs, clockMs: now.wallMs, synced, firstOfBoot };
  if (!hasTime) return;
  // What was watched in this boot stays in it. Only the use before that is shared out over the gap.
  const then = { ...now, uptimeMs: firstOfBoot.uptimeMs, wallMs: now.wallMs - (uptimeMs - firstOfBoot.uptimeMs) };
  const countThen = clamp(firstOfBoot.count, lastOf(record)[1], count);
  if (then.wallMs < now.wallMs) addEntry(record, countThen, then, false);
  addEntry(record, count, now, false);
}

/** The start of a new gap. The record's end overrules the last reading, which may be by a wrong clock, or of an old state. */
export function gapStartIn(record: UseRecord | undefined, lastReadingMs: number): number {
  const [lastMs] = record ? lastOf(record) : [lastReadingMs];
  return Math.abs(lastMs - lastReadingMs) > SHORT_SPAN_MS ? lastMs : Math.min(lastMs, lastReadingMs);
}

/** The times from `fromMs` on have moved by `stepMs`. */
type Move = Record<'fromMs' | 'stepMs', number>;

/** The clock has been set. Moves the entries that it has dated. A synchronised one has left no `clock` in the record. */
export function moveWithClock(record: UseRecord, files: RecordFiles, now: Stamp): Move | undefined {
  const { clock } = record;
  if (clock?.boot !== now.boot) return undefined;
  const { fromMs } = clock;
  const [toMs] = lastOf(record);
  const stepMs = bootedAtMs(now) - clock.bootedAtMs;
  if (Math.abs(stepMs) <= CLOCKS_AGREE_MS || toMs - fromMs > MOVABLE_FOR_MS) return undefined;
  const before = entryBefore(record, files, fromMs);
  if (before && before[0] >= fromMs + stepMs) return undefined;
  reopen(record, files, fromMs);
  record.recent = record.recent.map((entry) => (entry[0] < fromMs ? entry : shifted(entry, stepMs, 0)));
  record.clock = { boot: now.boot, bootedAtMs: bootedAtMs(now), fromMs: fromMs + stepMs };
  return { fromMs, stepMs };
}

/** The record as it is shown: with all of the count, also the part that has no date yet, and with held pulses as marks. */
export function asShown(record: UseRecord, files: RecordFiles, { count, held }: Series): UseRecord {
  const clockMs = record.undated?.clockMs;
  const shown = { ...record, marks: [...(record.marks ?? []), ...held] };
  if (clockMs !== undefined && isLikelyRight(record, files, clockMs)) {
    cutAt(shown, files, clockMs);
    return { ...shown, recent: [...shown.recent, [clockMs, count]] };
  }
  const [lastMs, lastCount] = lastOf(record);
  return count > lastCount ? { ...shown, recent: [...shown.recent, [lastMs + 1, count, true]] } : shown;
}

/** A record that was made from an older release's sums begins at midnight, where no reading lies. It lacks the earlier months. */
export function markTimeBeforeUpgrade(record: UseRecord, files: RecordFiles): void {
  const [firstMs, firstCount] = firstOf(record);
  if (firstMs !== quarterHourOf(firstMs) || firstCount === 0 || record.marks?.[0]?.fromMs === 0) return;
  const [, second] = entriesFrom(record, files, firstMs);
  if (second && second[0] - firstMs > HOUR_MS)
    mark(record, { fromMs: 0, toMs: periodStart('month', firstMs, CALENDAR_DAYS) });
}

/** Whether the clock has shown a time before the record's end for so long that the user should know. */
export function isClockBehind(record: UseRecord): boolean {
  const { undated } = record;
  return undated !== undefined && undated.tookMs > HOUR_MS && undated.clockMs < lastOf(record)[0];
}

function addEntry(record: UseRecord, count: number, now: Stamp, wasWatched: boolean): void {
  const [lastMs, lastCount] = lastOf(record);
  const atMs = offTheQuarter(Math.max(now.wallMs, lastMs + 1));
  const quarterMs = quarterHourOf(atMs);
  noteClock(record, now, atMs);
  // The entries on both sides of a change of clocks are kept, as the later ones may have to move.
  const keepUntilMs = record.clock?.fromMs ?? Number.NEGATIVE_INFINITY;
  if (wasWatched && atMs - lastMs <= SHORT_SPAN_MS && quarterMs > lastMs)
    append(record.recent, [quarterMs, lastCount], keepUntilMs);
  append(record.recent, [atMs, tidyCount(count)], keepUntilMs);
}

/**
 * The clock is behind the record's end. If it has the better evidence, the record is cut back to the present. Gives the
 * time that the undated use has taken, with that of the part which was cut off.
 *
 * A synchronised clock overrules unsynchronised entries at once, and an unsynchronised clock never overrules synchronised
 * entries. Between equals, the clock wins once it has run for an hour, and for longer than the disputed entries span.
 */
function weighClock(record: UseRecord, files: RecordFiles, now: Stamp, beforeMs: number, watchedMs: number): number {
  const tookMs = beforeMs + watchedMs;
  const contradictsSynced = now.wallMs < (record.syncedMs ?? 0);
  const winsAtOnce = now.synced && !contradictsSynced;
  // To see which side has lasted longer, files may have to be read, so that is done once a quarter-hour.
  const isNewQuarter = Math.floor(tookMs / QUARTER_HOUR_MS) > Math.floor(beforeMs / QUARTER_HOUR_MS);
  const mayOutlast = (now.synced || !contradictsSynced) && tookMs > HOUR_MS && isNewQuarter;
  if (!winsAtOnce && !mayOutlast) return tookMs;
  const laterMs = recordedMsAfter(record, files, now.wallMs, winsAtOnce ? Number.POSITIVE_INFINITY : tookMs);
  if (!winsAtOnce && laterMs >= tookMs) return tookMs;

  if (firstOf(record)[0] < now.wallMs) cutAt(record, files, now.wallMs);
  else beginAnew(record, now, tookMs + laterMs);
  return tookMs + laterMs;
}

/** None of the record's dates holds. All of its use is taken to have come in the last `tookMs`. */
function beginAnew(record: UseRecord, now: Stamp, tookMs: number): void {
  record.recent = [[now.wallMs - tookMs, firstOf(record)[1]]];
  Object.assign(record, { first: undefined, syncedMs: undefined, clock: undefined });
  noteClock(record, now, now.wallMs - tookMs);
}

/**
 * When the power comes and goes, a boot may end before its clock is set. That clock has gone on from the last shutdown,
 * and so hides the gap. Between two synchronised clocks, up to an hour of such boots counts as part of the gap.
 * Gives that gap.
 */
export function dropShortBoots(record: UseRecord, files: RecordFiles, now: Stamp): Span | undefined {
  const { syncedMs, clock } = record;
  if (syncedMs === undefined || syncedMs >= lastOf(record)[0]) return undefined;
  const thisBootMs = clock?.boot === now.boot ? clock.fromMs : Number.POSITIVE_INFINITY;
  const [endMs = syncedMs] = entryBefore(record, files, thisBootMs) ?? [];
  if (endMs <= syncedMs || endMs - syncedMs > HOUR_MS) return undefined;
  reopen(record, files, syncedMs + 1);
  record.recent = record.recent.filter(([atMs], index) => index === 0 || atMs <= syncedMs || atMs >= thisBootMs);
  return { fromMs: syncedMs, toMs: Math.min(thisBootMs, now.wallMs) };
}

/** For how long the record goes on after a moment, as far as `mostMs`. A gap counts as a day at most. */
function recordedMsAfter(record: UseRecord, files: RecordFiles, fromMs: number, mostMs: number): number {
  let ms = 0;
  let previousMs = Number.NEGATIVE_INFINITY;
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

/** Ends the record before `endMs`, which is after its first entry. */
function cutAt(record: UseRecord, files: RecordFiles, endMs: number): void {
  const kept = record.recent.filter(([atMs]) => atMs < endMs);
  setRecent(record, kept.length > 0 ? kept : [entryBefore(record, files, endMs) as Entry]);
  record.syncedMs &&= Math.min(record.syncedMs, lastOf(record)[0]);
}

function entryBefore(record: UseRecord, files: RecordFiles, atMs: number): Entry | undefined {
  const [entry] = entriesFrom(record, files, atMs);
  return entry && entry[0] < atMs ? entry : undefined;
}

function noteClock(record: UseRecord, now: Stamp, atMs: number): void {
  const { clock } = record;
  const isSame = clock?.boot === now.boot && Math.abs(bootedAtMs(now) - clock.bootedAtMs) <= CLOCKS_AGREE_MS;
  const fromMs = isSame ? clock.fromMs : atMs;
  record.clock = now.synced ? undefined : { boot: now.boot, bootedAtMs: bootedAtMs(now), fromMs };
  if (now.synced) record.syncedMs = atMs;
}

function bootedAtMs({ wallMs, uptimeMs }: Stamp): number {
  return wallMs - uptimeMs;
}

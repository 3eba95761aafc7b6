import type { Ledger } from '../ledger.ts';
import { type Entry, shifted } from './entries.ts';
import { type Series, seriesIdsOf, seriesOf } from './series.ts';
import { entriesFrom, firstOf, lastOf, type RecordFiles, type UseRecord } from './use-record.ts';

/** Puts the files of the same record behind an outline from the broker's copy, as far as this card has any. */
export function fillOutline(record: UseRecord, files: RecordFiles): void {
  if (!record.isOutline) return;
  record.isOutline = undefined;
  const [lastMs, lastCount] = lastOf(record);
  const filed = lastFiled(record, files, [lastMs + 1, lastCount]);
  if (filed && isAhead(filed, firstOf(record))) goOnFrom(filed, record);
}

/** A state from an older backup may lie beside newer files. `reached` is where the total has got to by now. */
export function catchUpWithFiles(record: UseRecord, files: RecordFiles, reached: Entry): void {
  const filed = record.undated ? undefined : lastFiled(record, files, reached);
  if (filed && isAhead(filed, lastOf(record))) goOnFrom(filed, record);
}

/** The totals go on from other ones. So do their records, each with what the own one has noted since the other ended. */
export function joinRecords(own: Ledger, taken: Ledger, files: RecordFiles): void {
  for (const id of seriesIdsOf(taken)) joinSeries(seriesOf(own, id), seriesOf(taken, id) as Series, files);
}

function joinSeries(own: Series | undefined, taken: Series, files: RecordFiles): void {
  const { record } = taken;
  const [lastMs, lastCount] = record ? lastOf(record) : [0, 0];
  if (record) fillOutline(record, files);
  if (!own?.record) return;
  const since = [...entriesFrom(own.record, files, lastMs)]
    .map((entry) => shifted(entry, 0, taken.count - own.count))
    .filter(([atMs, count]) => atMs > lastMs && count >= lastCount);
  if (since.length === 0) return;
  const { syncedMs = record?.syncedMs, undated } = own.record;
  const clock = own.record.clock && { ...own.record.clock, fromMs: Math.max(own.record.clock.fromMs, lastMs + 1) };
  taken.setRecord({ ...record, recent: [...(record?.recent ?? []), ...since], syncedMs, undated, clock });
}

function lastFiled(record: UseRecord, files: RecordFiles, [beforeMs, mostCount]: Entry): Entry | undefined {
  let filed: Entry | undefined;
  for (const entries of record.folder ? files.read(record.folder, lastOf(record)[0]) : [])
    filed = entries.findLast(([atMs, count]) => atMs < beforeMs && count <= mostCount) ?? filed;
  return filed;
}

function isAhead(entry: Entry, other: Entry): boolean {
  return entry[0] > other[0] && entry[1] > other[1];
}

function goOnFrom(filed: Entry, record: UseRecord): void {
  record.first = firstOf(record);
  record.recent = [filed, ...record.recent.filter(([atMs, count]) => atMs > filed[0] && count >= filed[1])];
}

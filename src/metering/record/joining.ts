import type { Ledger } from '../ledger.ts';
import { type Entry, shifted } from './entries.ts';
import { type Series, seriesIdsOf, seriesOf } from './series.ts';
import { entriesFrom, firstOf, lastOf, type RecordFiles, type UseRecord } from './use-record.ts';

/**
 * Goes on from the files, where they know more than the state: beside the outline from the broker's copy, and beside a
 * state from an older backup. `reached` is where the total has got to by now.
 */
export function goOnFromFiles(record: UseRecord, files: RecordFiles, reached: Entry): void {
  const { folder, recent, isOutline, undated } = record;
  const [[firstMs, firstCount], [lastMs, lastCount]] = [firstOf(record), lastOf(record)];
  record.isOutline = undefined;
  let filed: Entry | undefined;
  for (const entries of folder ? files.read(folder, lastMs) : [])
    filed = entries.findLast(([atMs, count]) => atMs < reached[0] && count <= reached[1]) ?? filed;
  if (!filed || filed[0] <= firstMs || filed[1] < firstCount) return;
  const [filedMs, filedCount] = filed;
  if (!isOutline && (undated || filedMs <= lastMs || filedCount <= lastCount)) return;
  record.first = firstOf(record);
  record.recent = [filed, ...recent.filter(([atMs, count]) => atMs > filedMs && count >= filedCount)];
}

/** The totals go on from other ones. So do their records, each with what the own one has noted since the other ended. */
export function joinRecords(own: Ledger, taken: Ledger, files: RecordFiles): void {
  for (const id of seriesIdsOf(taken)) joinSeries(seriesOf(own, id), seriesOf(taken, id) as Series, files);
}

function joinSeries(own: Series | undefined, taken: Series, files: RecordFiles): void {
  const { record } = taken;
  const [lastMs, lastCount] = record ? lastOf(record) : [0, 0];
  if (record) goOnFromFiles(record, files, [lastMs + 1, lastCount]);
  if (!own?.record) return;
  const since = [...entriesFrom(own.record, files, lastMs)]
    .map((entry) => shifted(entry, 0, taken.count - own.count))
    .filter(([atMs, count]) => atMs > lastMs && count >= lastCount);
  if (since.length === 0) return;
  const { clock, syncedMs = record?.syncedMs, undated } = own.record;
  taken.setRecord({
    ...{ ...record, recent: [...(record?.recent ?? []), ...since], syncedMs, undated },
    clock: clock && { ...clock, fromMs: Math.max(clock.fromMs, lastMs + 1) },
  });
}

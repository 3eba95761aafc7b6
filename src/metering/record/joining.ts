import type { Ledger } from '../ledger.ts';
import { type Entry, inOrder, shifted } from './entries.ts';
import { mark } from './marks.ts';
import { type Series, seriesIdsOf, seriesOf } from './series.ts';
import { entriesFrom, firstOf, lastOf, type RecordFiles, setRecent, type UseRecord } from './use-record.ts';

/** Fills an outline from the broker's copy with what this card has of the same record: its files, and its `unfiled` entries. The outline decides. */
export function fillOutline(record: UseRecord, files: RecordFiles, unfiled: Entry[] = []): void {
  const { folder, recent: outline, isOutline } = record;
  record.isOutline = undefined;
  if (!isOutline || outline.length < 2) return;
  const filed: UseRecord = { folder, first: firstOf(record), recent: [lastOf(record)] };
  const isFiled = ([atMs, count]: Entry): boolean => {
    const [, entry] = entriesFrom(filed, files, atMs);
    return entry?.[0] === atMs && entry[1] === count;
  };
  const fits = ([atMs, count]: Entry): boolean =>
    outline.every((known) => (known[0] > atMs || known[1] <= count) && (known[0] < atMs || known[1] >= count));
  // Up to the first entry that the files lack, they can stay as they are.
  const index = outline.findIndex((entry, at) => at === outline.length - 1 || (at > 0 && !isFiled(entry)));
  const [lackingMs] = outline[index] as Entry;
  const entries = [...entriesFrom(filed, files, lackingMs)].filter(fits);
  const before = entries.some(([atMs]) => atMs < lackingMs) ? [] : [outline[index - 1] as Entry];
  const [knownMs, knownCount] = [...before, ...entries.filter(([atMs]) => atMs < lastOf(record)[0])].at(-1) as Entry;
  const later = unfiled.filter(
    (entry) => entry[0] > knownMs && entry[0] < lastOf(record)[0] && entry[1] >= knownCount && fits(entry),
  );
  record.first = filed.first;
  setRecent(record, inOrder([...before, ...entries, ...later, ...outline.slice(index)]));
}

/** The totals go on from other ones. So do their records, each with what the own one has noted since the other ended. */
export function joinRecords(own: Ledger, taken: Ledger, files: RecordFiles): void {
  for (const id of seriesIdsOf(taken)) joinSeries(seriesOf(own, id), seriesOf(taken, id) as Series, files);
}

function joinSeries(own: Series | undefined, taken: Series, files: RecordFiles): void {
  const { record } = taken;
  const [lastMs, lastCount] = record ? lastOf(record) : [0, 0];
  if (record)
    fillOutline(record, files, record.folder && own?.record?.folder === record.folder ? own.record.recent : []);
  if (!own?.record) return;
  for (const span of own.record.marks ?? []) if (record && span.fromMs >= lastMs) mark(record, span);
  const since = [...entriesFrom(own.record, files, lastMs)]
    .map((entry) => shifted(entry, 0, taken.count - own.count))
    .filter(([atMs, count]) => atMs > lastMs && count >= lastCount);
  if (since.length === 0) return;
  const { syncedMs = record?.syncedMs, undated } = own.record;
  const clock = own.record.clock && { ...own.record.clock, fromMs: Math.max(own.record.clock.fromMs, lastMs + 1) };
  taken.setRecord({
    ...(record ?? { marks: own.record.marks }),
    recent: [...(record?.recent ?? []), ...since],
    syncedMs,
    undated,
    clock,
  });
}

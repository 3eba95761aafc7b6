import { asShown, CALENDAR_DAYS, readingsOf, seriesOf, totalsOf, usesByPeriod } from '../../src/metering/index.ts';

/** The use of one counter by period, as it is on the disk of a MemoryStore. */
export function rowsIn(store, key, id, kind) {
  const stored = JSON.parse(store.disk).devices[key];
  const series = seriesOf(stored, id);
  const files = store.recordFiles;
  const query = { kind, billing: CALENDAR_DAYS, fromMs: -Infinity, toMs: Infinity };
  const readingAt = readingsOf(stored.counters[id]);
  const uses = usesByPeriod(asShown(series.record, files, series), files, totalsOf(stored.counters[id]), query);
  return [...uses].map((use) => ({ ...use, reading: readingAt(use.total, use.endMs) }));
}

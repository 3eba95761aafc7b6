import { hold, release } from '../held.ts';
import { countOf, type Ledger } from '../ledger.ts';
import { pulsesIn } from '../meter.ts';
import { mark } from './marks.ts';
import { COUNTS_PER_WH, type Series, seriesOf } from './series.ts';
import { firstOf, lastOf, type RecordFiles } from './use-record.ts';

// A state from an older backup may lie beside newer files. What is filed was once published, so it is a floor for the total.

/** Lets the record go on from the end of its files, if they know of later use. The record may then be ahead of the total. */
export function catchUpWithFiles({ record, count }: Series, files: RecordFiles): void {
  if (!record?.folder) return;
  let filed = lastOf(record);
  for (const entries of files.read(record.folder, filed[0])) filed = entries.at(-1) ?? filed;
  // Use that has lost its date is still in the files, and is no later use.
  const knownCount = record.undated ? count : lastOf(record)[1];
  if (filed[0] > lastOf(record)[0] && filed[1] > knownCount)
    Object.assign(record, { first: firstOf(record), recent: [filed], undated: undefined, clock: undefined });
}

/** By how much the record is ahead of the total. */
export function shortfallOf({ record, count }: Series): number {
  return record ? Math.max(0, lastOf(record)[1] - count) : 0;
}

/**
 * Raises the total to its record, after the first reading has added `pulses`. If held pulses do not explain the shortfall,
 * the board has restarted since the backup. Those `pulses` may then have come after the last file, so they are held.
 */
export function raiseToRecord(ledger: Ledger, id: string, pulses: number, nowMs: number): void {
  const series = seriesOf(ledger, id) as Series;
  const { record } = series;
  if (!record || shortfallOf(series) === 0) return;
  const [fromMs, floor] = lastOf(record);
  const meter = ledger.counters[id];
  if (!meter) {
    Object.assign(ledger.energy ?? {}, { [id === 'energy' ? 'forwardWh' : 'reverseWh']: floor / COUNTS_PER_WH });
    mark(record, { fromMs, toMs: nowMs });
    return;
  }
  const raisedBy = floor + (meter.skipped ?? 0) - countOf(ledger, id);
  const held = pulsesIn(release(ledger, id));
  meter.added += raisedBy;
  hold(meter, { pulses: held >= raisedBy ? held - raisedBy : pulses, fromMs, toMs: nowMs });
}

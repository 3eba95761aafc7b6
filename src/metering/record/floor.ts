import { tidy } from '../../common/index.ts';
import { lastDigitOf } from '../decimals.ts';
import { MOST_PULSES_UNASKED } from '../gap.ts';
import { hold, release } from '../held.ts';
import type { Ledger } from '../ledger.ts';
import { pulsesIn, type Scale, type StoredMeter } from '../meter.ts';
import { rescaled } from '../rescaling.ts';
import { conversionFactor } from '../units.ts';
import { mark } from './marks.ts';
import { COUNTS_PER_WH, type Series, seriesOf } from './series.ts';
import { firstOf, lastOf, type RecordFiles, usualRateIn } from './use-record.ts';

const UNUSUAL_FACTOR = 4;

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

/** Nothing tells when `pulses_per_unit` has changed since the backup. So the filed pulses get the smaller value, and a mark. */
export function rescaledPastRecord(meter: StoredMeter, scale: Scale, sinceMs: number): StoredMeter {
  const { use, pulses, skipped = 0 } = meter;
  const pulsesPerUnit = scale.pulsesPerUnit * (conversionFactor(meter.unit, scale.unit) ?? Number.NaN);
  if (!use || Number.isNaN(pulsesPerUnit) || tidy(pulsesPerUnit / meter.pulsesPerUnit) === 1) return meter;
  const [toMs, floor] = lastOf(use);
  mark(use, { fromMs: sinceMs, toMs });
  return pulsesPerUnit > meter.pulsesPerUnit
    ? meter
    : { ...rescaled({ ...meter, pulses: floor + skipped }, scale), pulses };
}

/**
 * Raises the total to the end of a record that was ahead of it, once the board has shown `raw`. If the board has restarted
 * since the backup, the record may already include some of that count, so what is in doubt is held.
 */
export function raiseToRecord(
  ledger: Ledger,
  files: RecordFiles,
  id: string,
  raw: number,
  hasRestarted: boolean,
  toMs: number,
): void {
  const { record, count } = seriesOf(ledger, id) as Series;
  if (!record) return;
  const [fromMs, floor] = lastOf(record);
  const meter = ledger.counters[id];
  if (meter) {
    const withHeld = count + pulsesIn(release(ledger, id));
    meter.added += Math.max(0, floor - count);
    const most = hasRestarted || withHeld < floor ? floor + raw : withHeld;
    const usual = ((usualRateIn(record, files) ?? Number.POSITIVE_INFINITY) * (toMs - fromMs)) / 1000;
    // An unusually large step may include pulses that the user has discarded since the backup.
    if (count - floor > MOST_PULSES_UNASKED * lastDigitOf(count, floor) + UNUSUAL_FACTOR * usual)
      mark(record, { fromMs, toMs });
    hold(meter, { pulses: most - Math.max(count, floor), fromMs, toMs });
  } else if (hasRestarted || count < floor) {
    Object.assign(ledger.energy ?? {}, {
      [id === 'energy' ? 'forwardWh' : 'reverseWh']: Math.max(count, floor) / COUNTS_PER_WH,
    });
    mark(record, { fromMs, toMs });
  }
}

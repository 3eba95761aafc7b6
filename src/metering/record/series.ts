import { mapValues } from '../../common/index.ts';
import { tidyCount } from '../decimals.ts';
import { DIRECTIONS, type Direction } from '../energy.ts';
import { type Ledger, lifetimePulsesOf } from '../ledger.ts';
import type { Span } from './marks.ts';
import type { UseRecord } from './use-record.ts';

/** An energy is recorded in whole µWh. */
export const COUNTS_PER_WH = 1e6;

/** One total that has a record: a counter's, in its present unit, or one of a monitor's energies. */
export interface Series {
  /** The lifetime count: for a counter, the pulses that belong to its present unit. */
  count: number;
  /** The gaps whose pulses are held. */
  held: Span[];
  record: UseRecord | undefined;
  setRecord(record: UseRecord): void;
}

export function seriesIdsOf({ counters, energy }: Ledger): string[] {
  return [...Object.keys(counters), ...(energy ? DIRECTIONS : [])];
}

export function seriesOf(ledger: Ledger, id: string): Series | undefined {
  const { counters, energy } = ledger;
  const meter = counters[id];
  if (meter) {
    const count = tidyCount(lifetimePulsesOf(ledger, id) - (meter.skipped ?? 0));
    return { count, held: meter.held, record: meter.use, setRecord: (use) => Object.assign(meter, { use }) };
  }
  if (!energy || !DIRECTIONS.includes(id as Direction)) return undefined;
  return {
    count: Math.round((id === 'energy' ? energy.forwardWh : energy.reverseWh) * COUNTS_PER_WH),
    held: [],
    record: energy.use?.[id as Direction],
    setRecord: (record) => Object.assign(energy, { use: { ...energy.use, [id]: record } }),
  };
}

/** A copy of the ledger, in which each series has the record that `recordOf` gives, or else its own. */
export function withRecords<Totals extends Ledger>(
  ledger: Totals,
  recordOf: (id: string) => UseRecord | undefined,
): Totals {
  const { counters, energy } = ledger;
  const copy = { ...ledger, counters: mapValues(counters, (meter) => ({ ...meter })), energy: energy && { ...energy } };
  for (const id of seriesIdsOf(copy)) {
    const record = recordOf(id);
    if (record) seriesOf(copy, id)?.setRecord(record);
  }
  return copy;
}

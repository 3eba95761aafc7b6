import { type Cause, tidy } from '../../common/index.ts';
import { findPoint, type Point } from '../../devices/index.ts';
import { countOf, type Ledger, valuesOf } from '../../metering/index.ts';
import type { DeviceState, OtherTotals } from '../../storage/index.ts';

export const OTHER_TOTALS: Point = {
  kind: 'action',
  id: 'other_totals',
  label: 'Other totals',
  argument: { name: 'choice', field: { kind: 'choice', title: '', options: ['take', 'ignore'] } },
};

export interface Asker {
  name: string;
  readOnly: boolean;
  points: readonly Point[];
  stored: DeviceState;
}

/** The problem that shows both totals, and asks which are to go on. */
export function questionOn({ record, contested }: OtherTotals, { name, readOnly, points, stored }: Asker): Cause {
  const sentences = [
    `The broker has other totals for ${name}: ${describe(record, points)}. The state folder has ${describe(stored, points)}.`,
    contested &&
      'Another gateway was running under this base topic. If they are its totals, give each gateway its own mqtt.base_topic.',
    `Send take to ${name}/action/other_totals to go on from the broker's, or ignore to go on from the folder's.`,
    readOnly && 'Remove read_only from the config for that.',
    stored.published ? 'Counting goes on meanwhile.' : 'Counting goes on, and no total is published until then.',
  ];
  return { code: 'other_totals', message: sentences.filter(Boolean).join(' ') };
}

/** Such as `Heat pump 1.234 kWh`, for each total that is above 0. */
export function describe(ledger: Ledger, points: readonly Point[]): string {
  const totals = Object.entries(ledger.counters).flatMap(([id, record]) => {
    const { total, unit } = valuesOf({ ...record, pulses: Math.max(record.pulses, countOf(ledger, id)) });
    return total > 0 ? [`${findPoint(points, 'counter', id)?.label ?? `Counter ${id}`} at ${total} ${unit}`] : [];
  });
  if (ledger.energy) totals.push(`Energy at ${tidy(ledger.energy.forwardWh, 1e11)} Wh`);
  return totals.join(', ') || 'all counters at 0';
}

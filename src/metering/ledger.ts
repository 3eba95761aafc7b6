import { bootId, sum } from '../common/index.ts';
import { bookEnergy, type EnergyRecord, NO_ENERGY } from './energy.ts';
import type { Verdict } from './judge.ts';
import { type Held, type MeterRecord, newMeter } from './meter.ts';
import { ENERGY, type LastAccepted, type Rules, type TimedReport } from './report.ts';
import { PLAIN_PULSES } from './units.ts';

const MOST_HELD_STEPS = 8;

/** All the totals of one device, and the readings that they are based on. */
export interface Ledger {
  /** The last accepted state: counts, message id and clock flag. The stored format fixes the field's name. */
  trail: LastAccepted;
  counters: Record<string, MeterRecord>;
  energy?: EnergyRecord;
}

export function bookVerdict(
  ledger: Ledger,
  { conclusion, lastAccepted, steps }: Verdict,
  report: TimedReport,
  rules: Rules,
): void {
  const before = ledger.trail;
  ledger.trail = lastAccepted;
  if (conclusion === 'restarted' && ledger.energy) ledger.energy = { ...ledger.energy, bookedCharge: 0 };
  for (const [id, step] of Object.entries(steps)) {
    if (id === ENERGY) {
      if (report.flow) ledger.energy = bookEnergy(ledger.energy ?? NO_ENERGY, step, report.flow, rules.modulus);
      continue;
    }
    ledger.counters[id] ??= newMeter({ unit: PLAIN_PULSES, pulsesPerUnit: 1 });
    if (!step.held) continue;
    const gap = { fromMs: before.tallies[id]?.latest.at?.wallMs ?? 0, toMs: report.at.wallMs };
    ledger.counters[id].held = mergedIfTooMany([...ledger.counters[id].held, { ...step.held, ...gap, boot: bootId() }]);
  }
}

/** The best estimate of a counter's lifetime pulses. The estimate falls when a garbled reading is corrected. */
export function countOf({ trail, counters }: Ledger, id: string): number {
  return (trail.tallies[id]?.latest.count ?? 0) + (counters[id]?.added ?? 0);
}

/** Merges too many held steps into one, which only the user can book. */
function mergedIfTooMany(held: Held[]): Held[] {
  const [first] = held;
  if (!first || held.length <= MOST_HELD_STEPS) return held;
  return [{ ...first, toMs: held.at(-1)?.toMs ?? 0, pulses: sum(held.map(({ pulses }) => pulses)), lacksMs: null }];
}

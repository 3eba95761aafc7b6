import { mapValues } from '../common/index.ts';
import { bookEnergy, type EnergyRecord, NO_ENERGY } from './energy.ts';
import { type HeldPulses, holdFrom } from './held.ts';
import { newMeter } from './meter.ts';
import { type Checkpoint, ENERGY, type LastAccepted, type Rules, type TimedReport } from './report.ts';
import { PLAIN_PULSES } from './units.ts';
import type { Verdict } from './verdict.ts';

/** All the totals of one device, and the readings that they are based on. */
export interface Ledger extends HeldPulses {
  /** The last accepted state: counts, message id and clock flag. The stored format fixes the field's name. */
  trail: LastAccepted;
  energy?: EnergyRecord;
  /** By type: the boards that this device has had before, in case one comes back. */
  otherBoards?: Record<string, Pick<Ledger, 'trail' | 'energy'>>;
}

export function bookVerdict(ledger: Ledger, verdict: Verdict, report: TimedReport, rules: Rules): void {
  const { conclusion, lastAccepted, steps } = verdict;
  if (conclusion === 'restarted' && ledger.energy) ledger.energy = { ...ledger.energy, bookedCharge: 0 };
  for (const [id, step] of Object.entries(steps)) {
    if (id === ENERGY && report.flow)
      ledger.energy = bookEnergy(ledger.energy ?? NO_ENERGY, step, report.flow, rules.modulus);
    else ledger.counters[id] ??= newMeter({ unit: PLAIN_PULSES, pulsesPerUnit: 1 });
  }
  holdFrom(verdict, ledger.trail, ledger);
  ledger.trail = lastAccepted;
}

/** The best estimate of a counter's lifetime pulses. The estimate falls when a garbled reading is corrected. */
export function countOf({ trail, counters }: Ledger, id: string): number {
  return (trail.tallies[id]?.latest.count ?? 0) + (counters[id]?.added ?? 0);
}

/** The `pulses` that a commit would store now. Unlike the estimate, they never fall. */
export function lifetimePulsesOf(ledger: Ledger, id: string): number {
  return Math.max(ledger.counters[id]?.pulses ?? 0, countOf(ledger, id));
}

/** Only the ledger's own fields, of an object that has more. */
export function ledgerIn({ trail, counters, energy, openGaps, otherBoards }: Ledger): Ledger {
  return { trail, counters, energy, openGaps, otherBoards };
}

/** The counters' totals, to go on under a board of another type. An input that was never read there counts from 0. */
export function onAnotherBoard(ledger: Ledger, fromType: string, toType: string): Ledger {
  const { [toType]: board, ...others } = ledger.otherBoards ?? {};
  const otherBoards = { ...others, [fromType]: { trail: ledger.trail, energy: ledger.energy } };
  const tallies = { ...board?.trail.tallies };
  const counters = mapValues(ledger.counters, (record, id) => {
    const zero: Checkpoint = { raw: 0, count: 0, at: ledger.trail.tallies[id]?.latest.at };
    tallies[id] ??= { latest: zero, confirmed: zero };
    return { ...record, added: countOf(ledger, id) - tallies[id].latest.count };
  });
  return { trail: { ...board?.trail, tallies }, counters, energy: board?.energy, openGaps: [], otherBoards };
}

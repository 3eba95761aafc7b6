import { mapValues } from '../common/index.ts';
import { tidyCount } from './decimals.ts';
import type { StoredEnergy } from './energy.ts';
import type { Gap } from './gap.ts';
import type { StoredMeter } from './meter.ts';
import { type LastAccepted, startingAt } from './report.ts';

/** A gap whose length the clock may yet correct. It is then judged again. */
export interface OpenGap {
  id: string;
  gap: Gap;
  /** By counter: the pulses that have been booked for the gap. */
  booked: Record<string, number>;
  /** The counters whose dial has been set since. */
  inDial?: string[];
}

/** All the totals of one device, and the readings that they are based on. */
export interface Ledger {
  counters: Record<string, StoredMeter>;
  openGaps: OpenGap[];
  /** The last accepted state: counts, message id and clock flag. The stored format fixes the field's name. */
  trail: LastAccepted;
  energy?: StoredEnergy;
  /** By type: the boards that this device has had before, in case one comes back. */
  otherBoards?: Record<string, Pick<Ledger, 'trail' | 'energy'>>;
}

/** The best estimate of a counter's lifetime pulses. The estimate falls when a garbled reading is corrected. */
export function countOf({ trail, counters }: Ledger, id: string): number {
  return tidyCount((trail.tallies[id]?.latest.count ?? 0) + (counters[id]?.added ?? 0));
}

/** The `pulses` that a commit would store now. Unlike the estimate, they never fall. */
export function lifetimePulsesOf(ledger: Ledger, id: string): number {
  return Math.max(ledger.counters[id]?.pulses ?? 0, countOf(ledger, id));
}

/** Whether any total of `ledger` is lower than in `other`. */
export function isBehind(ledger: Ledger, other: Ledger): boolean {
  const hasLessEnergy = (ledger.energy?.forwardWh ?? 0) < (other.energy?.forwardWh ?? 0);
  return hasLessEnergy || Object.entries(other.counters).some(([id, { pulses }]) => countOf(ledger, id) < pulses);
}

export function lastWatchOf({ trail }: Ledger): number {
  return Math.max(0, ...Object.values(trail.tallies).map(({ latest }) => latest.at?.watch ?? 0));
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
  const counters = mapValues(ledger.counters, (meter, id) => {
    tallies[id] ??= startingAt({ raw: 0, count: 0, at: ledger.trail.tallies[id]?.latest.at });
    return { ...meter, added: countOf(ledger, id) - tallies[id].latest.count };
  });
  return { trail: { ...board?.trail, tallies }, counters, energy: board?.energy, openGaps: [], otherBoards };
}

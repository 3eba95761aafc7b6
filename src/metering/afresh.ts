import { mapValues } from '../common/index.ts';
import { NO_ENERGY, type StoredEnergy } from './energy.ts';
import { newMeter, type StoredMeter } from './meter.ts';
import { beginRecord } from './record/dating.ts';
import { type Flow, isGap, type LastAccepted, type Moment } from './report.ts';
import { PLAIN_PULSES } from './units.ts';

// A board keeps its counts when its device starts afresh, so each total needs the count at which it is 0.

interface Totals {
  trail: LastAccepted;
  counters: Record<string, StoredMeter>;
  energy?: StoredEnergy;
}

/**
 * The same totals, each at 0. A counter that is being heard `now` goes on from its last reading, and so misses no pulse.
 * Any other total is left with no reading, and begins at its next. So does an energy, whose stream may be stopped.
 */
export function totalsAtZero({ trail, counters, energy }: Totals, now: Moment | undefined): Totals {
  const heard = Object.entries(trail.tallies).filter(
    ([id, { latest }]) => now && id in counters && !isGap(latest.at, now),
  );
  const tallies = Object.fromEntries(heard);
  return {
    trail: heard.length > 0 ? { ...trail, tallies } : { tallies },
    counters: mapValues(counters, (_, id) => ({
      ...newMeter({ unit: PLAIN_PULSES, pulsesPerUnit: 1 }),
      added: 0 - (tallies[id]?.latest.count ?? 0),
      use: now && tallies[id] && beginRecord(0, now),
    })),
    energy: energy && { ...NO_ENERGY },
  };
}

/** Call this before a step is booked. After `start_afresh`, the count that the board already has is left out. */
export function leaveOutFirstCount({ trail, counters, energy }: Totals, id: string, count: number, flow?: Flow): void {
  if (trail.tallies[id]) return;
  if (counters[id]) counters[id].added -= count;
  if (energy && flow) Object.assign(energy, { bookedCount: count, bookedCharge: flow.charge });
}

import { sum, tidy } from '../common/index.ts';
import { tidyCount } from './decimals.ts';
import type { Ledger } from './ledger.ts';
import { type Held, pulsesIn, type StoredMeter } from './meter.ts';
import { gapStartIn } from './record/dating.ts';

const MOST_HELD_STEPS = 8;

/** Of too many held steps, two that are alike become one, which only the user can book. */
export function hold(meter: StoredMeter, step: Held): void {
  const pulses = tidyCount(step.pulses);
  if (pulses <= 0) return;
  const held = [...meter.held, { ...step, pulses }];
  meter.held = held;
  if (held.length <= MOST_HELD_STEPS) return;
  const index = held.findIndex((each, at) => !each.isInDial === !held[at + 1]?.isInDial);
  const [first, second] = held.slice(index) as [Held, Held];
  held.splice(index, 2, { ...second, pulses: pulsesIn([first, second]), fromMs: first.fromMs, openGap: undefined });
}

/** Forgets the step that began at `sinceMs`, which has turned out to be false. */
export function dropHeld({ counters, openGaps }: Ledger, id: string, sinceMs: number): void {
  const meter = counters[id] as StoredMeter;
  const step = meter.held.find(({ fromMs }) => fromMs === sinceMs || fromMs === gapStartIn(meter.use, sinceMs));
  meter.held = meter.held.filter((each) => each !== step);
  delete openGaps.find((open) => open.id === step?.openGap)?.booked[id];
}

/** Takes all held steps off a counter, so that no clock can book them again. */
export function release(ledger: Ledger, id: string): Held[] {
  const meter = ledger.counters[id];
  const held = meter?.held ?? [];
  leaveOpenGaps(ledger, id);
  if (meter) meter.held = [];
  return held;
}

/** From now on, a better clock books nothing more for this counter's gaps. */
export function leaveOpenGaps({ openGaps }: Ledger, id: string): void {
  for (const { booked } of openGaps) delete booked[id];
}

/** A dial that is set by the real meter includes all pulses so far, also those that are booked later. */
export function noteDialSet({ counters, openGaps }: Ledger, id: string): void {
  for (const step of counters[id]?.held ?? []) step.isInDial = true;
  for (const open of openGaps) open.inDial = [...new Set(open.inDial).add(id)];
}

/** What `book` would add to the total, in the meter's unit. */
export function heldAmountOf({ held, pulsesPerUnit }: StoredMeter): number {
  return tidy(sum(held.map((step) => step.pulses / (step.pulsesPerUnit ?? pulsesPerUnit))));
}

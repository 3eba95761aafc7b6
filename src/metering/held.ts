import { elapsedBetween, redated, type Stamp } from '../common/index.ts';
import { findingOn, stepBy } from './finding.ts';
import { type Gap, LEAST_GAP_MS, mostPulses } from './gap.ts';
import { type Held, pulsesIn, type StoredMeter } from './meter.ts';
import type { LastAccepted } from './report.ts';
import type { Verdict } from './steps.ts';

const MOST_HELD_STEPS = 8;
const MOST_OPEN_GAPS = 8;

/** A gap whose length only an unsynchronised clock has told. It is judged again when the clock knows better. */
export interface OpenGap {
  id: string;
  gap: Gap;
  /** By counter: the pulses that have been booked for the gap. */
  booked: Record<string, number>;
}

/** The part of a ledger that holds pulses. */
export interface HeldPulses {
  counters: Record<string, StoredMeter>;
  openGaps: OpenGap[];
}

/** Holds what the verdict has not booked. `before` is the state that it was judged against. */
export function holdFrom({ gap, steps }: Verdict, before: LastAccepted, ledger: HeldPulses): void {
  const { to } = gap;
  const open: OpenGap = { id: `${to.boot} ${to.uptimeMs}`, gap, booked: {} };
  for (const [id, { accepted, held = 0, dropsHeldSince }] of Object.entries(steps)) {
    const meter = ledger.counters[id];
    const last = before.tallies[id]?.latest;
    if (!meter || !last) continue;
    if (dropsHeldSince) dropHeld(ledger, id, dropsHeldSince.wallMs);
    const awaitsClock = last.at !== undefined && !to.synced && !elapsedBetween(last.at, to).proven;
    if (awaitsClock) open.booked[id] = accepted.latest.count - last.count;
    hold(meter, { pulses: held, fromMs: last.at?.wallMs ?? 0, toMs: to.wallMs, openGap: open.id });
  }
  if (Object.keys(open.booked).length === 0) return;
  ledger.openGaps = [...ledger.openGaps.filter((each) => each.gap.to.boot === to.boot), open].slice(-MOST_OPEN_GAPS);
}

function dropHeld({ counters, openGaps }: HeldPulses, id: string, sinceMs: number): void {
  const meter = counters[id] as StoredMeter;
  const step = meter.held.find(({ fromMs }) => fromMs === sinceMs);
  meter.held = meter.held.filter((each) => each !== step);
  delete openGaps.find((open) => open.id === step?.openGap)?.booked[id];
}

/** Too many held steps are merged into one, which only the user can book. */
export function hold(meter: StoredMeter, step: Held): void {
  if (step.pulses <= 0) return;
  const held = [...meter.held, step];
  const merged = { pulses: pulsesIn(held), fromMs: held[0]?.fromMs ?? 0, toMs: step.toMs };
  meter.held = held.length > MOST_HELD_STEPS ? [merged] : held;
}

/** Judges this boot's open gaps by the clock as it is `now`. Gives what may now be booked, which is never below 0. */
export function judgeOpenGaps(ledger: HeldPulses, now: Stamp): { id: string; step: Held }[] {
  const toBook: { id: string; step: Held }[] = [];
  const ofThisBoot = ledger.openGaps.filter(({ gap }) => gap.to.boot === now.boot);
  for (const open of ofThisBoot) {
    const gap = { ...open.gap, to: redated(open.gap.to, now) };
    const finding = findingOn(gap);
    for (const [id, bookedBefore] of Object.entries(open.booked)) {
      const meter = ledger.counters[id];
      const from = gap.counters[id]?.from;
      if (!meter || !from) continue;
      const { sure, most } = stepBy(finding, gap, id);
      const booked = Math.max(bookedBefore, sure <= mostPulses(gap, id, from) ? sure : bookedBefore);
      const { pulsesPerUnit } = meter.held.find(({ openGap }) => openGap === open.id) ?? {};
      const span = { fromMs: from.wallMs, toMs: gap.to.wallMs, ...(pulsesPerUnit && { pulsesPerUnit }) };
      meter.held = meter.held.filter(({ openGap }) => openGap !== open.id);
      hold(meter, { pulses: most - booked, ...span, openGap: open.id });
      open.booked[id] = booked;
      if (booked > bookedBefore) toBook.push({ id, step: { pulses: booked - bookedBefore, ...span } });
    }
  }
  ledger.openGaps = now.synced ? [] : ofThisBoot;
  return toBook;
}

/** Takes all held steps off a counter, so that no clock can book them again. */
export function release({ counters, openGaps }: HeldPulses, id: string): Held[] {
  const held = counters[id]?.held ?? [];
  for (const { booked } of openGaps) delete booked[id];
  if (counters[id]) counters[id].held = [];
  return held;
}

/** How much longer a counter's held pulses wait for the clock, before the user is asked. */
export function msUntilAsking({ counters, openGaps }: HeldPulses, id: string, now: Stamp): number {
  const waits = (counters[id]?.held ?? []).map(({ openGap }) => {
    const to = openGaps.find((open) => open.id === openGap)?.gap.to;
    return to?.boot === now.boot ? to.uptimeMs + LEAST_GAP_MS - now.uptimeMs : 0;
  });
  return Math.min(...waits);
}

import { elapsedBetween, type Stamp } from '../common/index.ts';
import { leaveOutFirstCount } from './afresh.ts';
import { bookEnergy, NO_ENERGY } from './energy.ts';
import { dropHeld, hold } from './held.ts';
import type { Ledger, OpenGap } from './ledger.ts';
import { newMeter } from './meter.ts';
import { gapStartIn } from './record/dating.ts';
import type { Rules, TimedReport } from './report.ts';
import type { Verdict } from './steps.ts';
import { markIfUncounted } from './uncounted.ts';
import { PLAIN_PULSES } from './units.ts';

const MOST_OPEN_GAPS = 8;

/** Adds the verdict's steps to the totals, and accepts its counts. Tells whether it has marked a gap. */
export function bookVerdict(ledger: Ledger, verdict: Verdict, { flow }: TimedReport, rules: Rules): boolean {
  const { conclusion, lastAccepted, steps } = verdict;
  if (conclusion === 'restarted' && ledger.energy) ledger.energy = { ...ledger.energy, bookedCharge: 0 };
  for (const [id, step] of Object.entries(steps)) {
    leaveOutFirstCount(ledger, id, step.accepted.confirmed.count, flow);
    if (flow) ledger.energy = bookEnergy(ledger.energy ?? NO_ENERGY, step, flow, rules.modulus);
    else ledger.counters[id] ??= newMeter({ unit: PLAIN_PULSES, pulsesPerUnit: 1 });
  }
  const hasMarked = noteDoubts(ledger, verdict);
  ledger.trail = lastAccepted;
  return hasMarked;
}

/** Holds what the verdict has not booked, and marks a gap in which nobody may have counted. Tells whether it has marked. */
function noteDoubts(ledger: Ledger, { gap, steps, conclusion }: Verdict): boolean {
  const { to } = gap;
  const isUnproven = (from: Stamp | undefined): boolean => !!from && !to.synced && !elapsedBetween(from, to).proven;
  const id = `${to.boot} ${to.uptimeMs}`;
  const booked: OpenGap['booked'] = {};
  for (const [counter, { accepted, held = 0, dropsHeldSince }] of Object.entries(steps)) {
    const meter = ledger.counters[counter];
    const last = ledger.trail.tallies[counter]?.latest ?? (held > 0 ? { count: 0, at: to } : undefined);
    if (!meter || !last) continue;
    if (dropsHeldSince) dropHeld(ledger, counter, dropsHeldSince.wallMs);
    // Too many pulses for a time within one boot may mean that the machine was paused, and its clock has yet to learn that.
    const mayBePause = held > 0 && last.at?.synced && last.at.boot === to.boot;
    if (mayBePause || isUnproven(last.at)) booked[counter] = accepted.latest.count - last.count;
    hold(meter, { pulses: held, fromMs: gapStartIn(meter.use, last.at?.wallMs ?? 0), toMs: to.wallMs, openGap: id });
  }
  const isOpen = Object.keys(booked).length > 0 || (isUnproven(gap.from) && conclusion !== 'ran_on');
  if (isOpen) {
    const open = { id, gap: { ...gap, to: { ...to, synced: false } }, booked };
    ledger.openGaps = [...ledger.openGaps.filter((each) => each.gap.to.boot === to.boot), open].slice(-MOST_OPEN_GAPS);
  }
  return (conclusion !== 'ran_on' || !!gap.missed) && markIfUncounted(ledger, gap, conclusion, isOpen ? id : undefined);
}

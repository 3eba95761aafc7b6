import { tidyCount } from './decimals.ts';
import { digitOf, fits, LEAP_FACTOR, LEAST_TIME_MS, mostPulsesIn, timeBetween } from './gap.ts';
import { type Evidence, isGap } from './report.ts';
import type { Step } from './steps.ts';

/** The step of a count that is the pulses since the last line. No later line can confirm it, so one that is too large is held. */
export function perLineStep(evidence: Evidence, id: string, raw: number): Step {
  const { lastAccepted, report, rules, meterLimits } = evidence;
  const { at } = report;
  const { latest } = lastAccepted.tallies[id] ?? {};
  // After a gap, nothing tells how long the sketch has counted for this line.
  const limits = { from: at, meterLimit: meterLimits?.[id], digit: digitOf(evidence, id) };
  const isPossible = isGap(latest?.at, at)
    ? fits({ to: at, inputLimit: rules.maxPerSecond }, limits, raw)
    : raw <= LEAP_FACTOR * mostPulsesIn(evidence, id, Math.max(LEAST_TIME_MS, timeBetween(latest?.at, at).ms));
  const pulses = isPossible ? raw : 0;
  const confirmed = latest ?? { raw: 0, count: 0 };
  return {
    kind: !isPossible ? 'held' : latest ? 'followed' : 'first',
    accepted: { latest: { raw, count: tidyCount(confirmed.count + pulses), at }, confirmed },
    held: raw - pulses,
  };
}

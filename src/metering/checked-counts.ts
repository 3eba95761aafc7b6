import { mapValues } from '../common/index.ts';
import { ALREADY_CONFIRMED, type Evidence, isGap } from './report.ts';

/** A count that was this close to a wrap may as well have wrapped unseen as restarted. */
const CLOSE_TO_A_WRAP = 1000;

/** For counts that their driver has checked: none needs a second report, and no earlier one can have been garbled. */
export function asChecked(evidence: Evidence): Evidence {
  const { lastAccepted } = evidence;
  const tallies = mapValues(lastAccepted.tallies, ({ latest }) => ({ latest, confirmed: latest }));
  return { ...evidence, lastAccepted: { ...lastAccepted, tallies }, unconfirmed: ALREADY_CONFIRMED };
}

/** Where a count has fallen, and a wrap at `mayWrapAt` can explain that, the report is judged by that modulus. */
export function withLikelyModulus(evidence: Evidence): Evidence {
  const { lastAccepted, report, rules } = evidence;
  const { mayWrapAt } = rules;
  if (mayWrapAt === undefined) return evidence;
  const steps = Object.entries(report.counts).flatMap(([id, to]) => {
    const latest = lastAccepted.tallies[id]?.latest;
    return latest?.raw ? [{ from: latest.raw, to, isUnseen: isGap(latest.at, report.at) }] : [];
  });
  const fallen = steps.filter(({ from, to }) => to < from);
  const canWrap = fallen.length > 0 && steps.every(({ from, to }) => Math.max(from, to) < mayWrapAt);
  // Most boards never wrap there, so an ordinary power cut must not raise the question.
  const looksLikePowerCut =
    fallen.length === steps.length &&
    fallen.some(({ from, isUnseen }) => isUnseen && mayWrapAt - from > CLOSE_TO_A_WRAP);
  return canWrap && !looksLikePowerCut ? { ...evidence, rules: { ...rules, modulus: mayWrapAt } } : evidence;
}

import { clamp } from '../common/index.ts';
import { type Gap, LEAST_GAP_MS, LEAST_TIME_MS, msBetween } from './gap.ts';
import type { AcceptedCounts, Evidence, Moment } from './report.ts';
import { LONGEST_TRUSTED_MS, type Step } from './steps.ts';
import type { Verdict } from './verdict.ts';

/** What one value means. `raw` is the value that is accepted, which may be the one before it. */
interface Outcome {
  kind: Step['kind'];
  raw: number;
  /** Below 0 for a step back. */
  pulses: number;
  held?: number;
  /** The step is held only because the time is too short for it, so a better clock may book it. */
  needsTime?: boolean;
}

/** Judges counts that have nothing to do with each other, as the fields of a sketch's lines. */
export function judgeRunningCounts(evidence: Evidence): Verdict {
  const { lastAccepted, unconfirmed, report, rules, meterLimits } = evidence;
  const { at } = report;
  const [tallies, pending] = [{ ...lastAccepted.tallies }, { ...unconfirmed.counts }];
  const steps: Verdict['steps'] = {};
  const counters: Gap['counters'] = {};
  for (const [id, raw] of Object.entries(report.counts)) {
    const latest = tallies[id]?.latest;
    const outcome: Outcome | undefined = latest ? outcomeOf(evidence, id) : { kind: 'first', raw, pulses: raw };
    if (outcome?.raw === raw) delete pending[id];
    else pending[id] = { raw, at };
    if (!outcome) continue;
    const { kind, pulses, held = 0, needsTime } = outcome;
    const checkpoint = { raw: outcome.raw, count: (latest?.count ?? 0) + pulses, at };
    tallies[id] = { latest: checkpoint, confirmed: kind === 'followed' && latest ? latest : checkpoint };
    steps[id] = { kind, accepted: tallies[id], held };
    if (needsTime) counters[id] = { ran_on: held, restarted: held, from: latest?.at, meterLimit: meterLimits?.[id] };
  }
  const kinds = Object.values(steps).map(({ kind }) => kind);
  const noSigns = { announced: false, clockKept: false, steady: false };
  return {
    conclusion: kinds.length === 0 ? 'garbled' : kinds.includes('from_zero') ? 'restarted' : 'ran_on',
    lastAccepted: { ...lastAccepted, tallies },
    unconfirmed: { counts: pending },
    steps,
    gap: { to: at, counters, modulus: rules.modulus, inputLimit: rules.maxPerSecond, ...noSigns },
  };
}

/** The table in docs/lines.md. Undefined while the value is a surprise that no second one has confirmed. */
function outcomeOf(evidence: Evidence, id: string): Outcome | undefined {
  const { lastAccepted, unconfirmed, report, rules, meterLimits } = evidence;
  const { latest, confirmed } = lastAccepted.tallies[id] as AcceptedCounts;
  const raw = report.counts[id] as number;
  const perMs = Math.min(rules.maxPerSecond, meterLimits?.[id] ?? rules.maxPerSecond) / 1000;
  const follows = (from: { raw: number; at?: Moment }): boolean =>
    raw >= from.raw &&
    raw - from.raw <= Math.ceil(perMs * clamp(msBetween(from.at, report.at), LEAST_TIME_MS, LONGEST_TRUSTED_MS));
  if (follows(latest)) return { kind: 'followed', raw, pulses: raw - latest.raw };

  const before = unconfirmed.alreadyConfirmed ? { raw, at: report.at } : unconfirmed.counts[id];
  const fell = raw < latest.raw;
  if (!before || raw < before.raw || fell !== before.raw < latest.raw) return undefined;

  const fits = (pulses: number): boolean =>
    pulses <= Math.ceil(perMs * Math.max(LEAST_GAP_MS, msBetween(latest.at, report.at)));
  const bookedIfItFits = (kind: Step['kind'], to: number, pulses: number): Outcome =>
    fits(pulses) ? { kind, raw: to, pulses } : { kind: 'held', raw: to, pulses: 0, held: pulses, needsTime: true };
  if (!fell) {
    // After two surprises in a row, only the first is confirmed. So a very fast counter lags by one line.
    const to = follows(before) ? raw : before.raw;
    return bookedIfItFits('caught_up', to, to - latest.raw);
  }
  const steppedBack: Outcome = { kind: 'corrected', raw, pulses: raw - latest.raw };
  // Both values go on from the one before the latest, so the latest was garbled.
  if (before.raw >= confirmed.raw) return steppedBack;
  if (raw < latest.raw / 2) return bookedIfItFits('from_zero', raw, raw);
  if (latest.raw - raw <= (rules.mayStepBackBy ?? 0)) return steppedBack;
  return fits(raw) ? { kind: 'held', raw, pulses: 0, held: raw } : { kind: 'jumped', raw, pulses: 0 };
}

import { clamp } from '../common/index.ts';
import { type Gap, LEAST_GAP_MS, LEAST_TIME_MS, msBetween } from './gap.ts';
import { type AcceptedCounts, type Checkpoint, type Evidence, isGap, type Moment } from './report.ts';
import { LONGEST_TRUSTED_MS, type Step } from './steps.ts';
import type { Verdict } from './verdict.ts';

type Value = Pick<Checkpoint, 'raw' | 'at'>;
/** `needsTime`: the step is held only because the time is too short for it, so a better clock may book it. */
type RunningStep = Step & { needsTime?: boolean };

/** Judges counts that have nothing to do with each other, as the fields of a sketch's lines. */
export function judgeRunningCounts(evidence: Evidence): Verdict {
  const { lastAccepted, unconfirmed, report, rules, meterLimits } = evidence;
  const { at } = report;
  const [tallies, pending] = [{ ...lastAccepted.tallies }, { ...unconfirmed.counts }];
  const steps: Verdict['steps'] = {};
  const counters: Gap['counters'] = {};
  for (const [id, raw] of Object.entries(report.counts)) {
    const step = stepOf(evidence, id, raw);
    if (step?.accepted.latest.raw === raw) delete pending[id];
    else pending[id] = { raw, at };
    if (!step) continue;
    const { held = 0, needsTime } = step;
    const from = tallies[id]?.latest.at;
    if (needsTime) counters[id] = { ran_on: held, restarted: held, from, meterLimit: meterLimits?.[id] };
    tallies[id] = step.accepted;
    steps[id] = step;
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

/** Undefined while the value is a surprise that no later one has confirmed. */
function stepOf(evidence: Evidence, id: string, raw: number): RunningStep | undefined {
  const { lastAccepted, unconfirmed, report } = evidence;
  const { at } = report;
  const accepted = lastAccepted.tallies[id];
  if (!accepted) return { kind: 'first', accepted: only({ raw, count: raw, at }) };
  const { latest } = accepted;
  const follows = (from: Value): boolean => {
    const ms = clamp(msBetween(from.at, at), LEAST_TIME_MS, LONGEST_TRUSTED_MS);
    return raw >= from.raw && raw - from.raw <= mostPulses(evidence, id, ms);
  };
  if (follows(latest)) return { kind: 'followed', accepted: goneOn(accepted, raw, at) };

  const surprise = unconfirmed.alreadyConfirmed ? { raw, at } : unconfirmed.counts[id];
  // The new value confirms the surprise only if it is of the same sort: a leap, a step back, or a fall below half.
  const sortOf = (value: number): number => Number(value < latest.raw) + Number(isBelowHalf(value, latest));
  if (!surprise || raw < surprise.raw || !(follows(surprise) || sortOf(raw) === sortOf(surprise.raw))) return undefined;
  const step = explain(evidence, id, surprise.raw);
  // After two surprises in a row, only the first is confirmed. So a very fast counter lags by one line.
  return follows(surprise) ? { ...step, accepted: goneOn(step.accepted, raw, at) } : step;
}

/** The table in docs/lines.md, for a surprising value that is confirmed. */
function explain(evidence: Evidence, id: string, raw: number): RunningStep {
  const { lastAccepted, report, rules } = evidence;
  const { at } = report;
  const { latest, confirmed, beforeSurprise } = lastAccepted.tallies[id] as AcceptedCounts;
  const fell = raw < latest.raw;
  const goesOnFrom = (from: Checkpoint): RunningStep => ({
    kind: 'corrected',
    accepted: only({ raw, count: from.count + raw - from.raw, at }),
  });
  if (fell && raw >= confirmed.raw) return goesOnFrom(confirmed);
  // A fall to where the count began is better explained by a restart.
  if (beforeSurprise?.raw && raw >= beforeSurprise.raw && (fell || beforeSurprise.raw > latest.raw))
    return goesOnFrom(beforeSurprise);

  // A leap across a gap is ordinary, so there is nothing to come back from.
  const mayComeBack = fell || !isGap(latest.at, at) ? { beforeSurprise: latest } : {};
  const adding = (kind: Step['kind'], pulses: number): RunningStep => ({
    kind,
    accepted: { ...only({ raw, count: latest.count + pulses, at }), ...mayComeBack },
  });
  const fits = (pulses: number): boolean =>
    pulses <= mostPulses(evidence, id, Math.max(LEAST_GAP_MS, msBetween(latest.at, at)));
  const addingIfItFits = (kind: Step['kind'], pulses: number): RunningStep =>
    fits(pulses) ? adding(kind, pulses) : { ...adding('held', 0), held: pulses, needsTime: true };
  if (!fell) return addingIfItFits('caught_up', raw - latest.raw);
  if (isBelowHalf(raw, latest)) return addingIfItFits('from_zero', raw);
  if (latest.raw - raw <= (rules.independentCounts?.mayStepBackBy ?? 0)) return goesOnFrom(latest);
  return fits(raw) ? { ...adding('held', 0), held: raw } : adding('jumped', 0);
}

/** An ordinary step. The last surprise stands for good once the count still grows ten minutes after it. */
function goneOn({ latest, beforeSurprise }: AcceptedCounts, raw: number, at: Moment): AcceptedCounts {
  const stands = raw > latest.raw && msBetween(beforeSurprise?.at, at) > LEAST_GAP_MS;
  return {
    latest: { raw, count: latest.count + raw - latest.raw, at },
    confirmed: latest,
    ...(beforeSurprise && !stands && { beforeSurprise }),
  };
}

function only(checkpoint: Checkpoint): AcceptedCounts {
  return { latest: checkpoint, confirmed: checkpoint };
}

function isBelowHalf(raw: number, latest: Value): boolean {
  return raw < latest.raw / 2;
}

function mostPulses({ rules, meterLimits }: Evidence, id: string, ms: number): number {
  return Math.ceil((Math.min(rules.maxPerSecond, meterLimits?.[id] ?? rules.maxPerSecond) * ms) / 1000);
}

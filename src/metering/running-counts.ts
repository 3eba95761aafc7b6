import { clamp } from '../common/index.ts';
import { type Gap, LEAST_GAP_MS, LEAST_TIME_MS, msBetween } from './gap.ts';
import { type AcceptedCounts, type Checkpoint, type Evidence, isGap, type Moment } from './report.ts';
import { LONGEST_TRUSTED_MS, type Step, type Verdict } from './steps.ts';

type Value = Pick<Checkpoint, 'raw' | 'at'>;
/** `needsTime`: the step is held only because the time is too short for it, so a better clock may book it. */
type RunningStep = Step & { needsTime?: boolean };

/** Judges counts that have nothing to do with each other, as the fields of a sketch's lines. */
export function judgeRunningCounts(evidence: Evidence): Verdict {
  const { lastAccepted, unconfirmed, report, rules, meterLimits } = evidence;
  const { at } = report;
  const tallies = { ...lastAccepted.tallies };
  const pending = { ...unconfirmed.counts };
  const steps: Verdict['steps'] = {};
  const counters: Gap['counters'] = {};
  for (const [id, raw] of Object.entries(report.counts)) {
    const step = stepOf(evidence, id, raw);
    if (step?.accepted.latest.raw === raw) delete pending[id];
    else pending[id] = { raw, at, risesInARow: risesInARow(evidence, id, raw) };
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
    // A line whose values all await confirmation counts as garbled, though it may be whole.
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
  if (!accepted) return { kind: 'first', accepted: startingAt({ raw, count: raw, at }) };
  const follows = (from: Value): boolean => {
    const ms = clamp(msBetween(from.at, at), LEAST_TIME_MS, LONGEST_TRUSTED_MS);
    return raw >= from.raw && raw - from.raw <= mostPulses(evidence, id, ms);
  };
  if (follows(accepted.latest)) return { kind: 'followed', accepted: afterOrdinaryStep(accepted, raw, at) };

  const surprise = unconfirmed.alreadyConfirmed ? { raw, at } : unconfirmed.counts[id];
  if (surprise && follows(surprise)) {
    const step = explain(evidence, id, surprise.raw);
    return { ...step, accepted: afterOrdinaryStep(step.accepted, raw, at), isUntimed: true };
  }
  // Each value of a very fast counter is a surprise. From the third on, each confirms the one before it.
  if (!surprise || risesInARow(evidence, id, raw) < 2) return undefined;
  return { ...explain(evidence, id, surprise.raw), isUntimed: surprise.at !== accepted.latest.at };
}

/** How often in a row a surprising value has risen from the last, without crossing the accepted one. */
function risesInARow({ lastAccepted, unconfirmed }: Evidence, id: string, raw: number): number {
  const surprise = unconfirmed.counts[id];
  const accepted = lastAccepted.tallies[id]?.latest.raw ?? 0;
  const rises = surprise && raw > surprise.raw && (raw < accepted || surprise.raw > accepted);
  return rises ? (surprise.risesInARow ?? 0) + 1 : 0;
}

/**
 * Explains a surprising value that is confirmed. 20, 90, 21 shows that the 90 was damage, and 5000, 0, 5001 takes the fall
 * back. The other cases are the table in docs/lines.md.
 */
function explain(evidence: Evidence, id: string, raw: number): RunningStep {
  const { lastAccepted, report, rules } = evidence;
  const { at } = report;
  const { latest, confirmed: previous, beforeSurprise } = lastAccepted.tallies[id] as AcceptedCounts;
  const fell = raw < latest.raw;
  const wasWatched = !isGap(latest.at, at);
  const recountFrom = (from: Checkpoint): RunningStep => ({
    kind: 'corrected',
    accepted: startingAt({ raw, count: from.count + raw - from.raw, at }),
  });
  if (fell && raw >= previous.raw) return recountFrom(previous);
  // If the count before the surprise was 0, a fall to it is a restart, and no return.
  if (beforeSurprise?.raw && raw >= beforeSurprise.raw && (fell || beforeSurprise.raw > latest.raw))
    if (wasWatched || isRecent(beforeSurprise, at))
      return { ...recountFrom(beforeSurprise), dropsHeldSince: beforeSurprise.at };

  // A leap across a gap is ordinary, so there is nothing to return from.
  const mayReturn = fell || wasWatched ? { beforeSurprise: latest } : {};
  const adding = (kind: Step['kind'], pulses: number): RunningStep => ({
    kind,
    accepted: { ...startingAt({ raw, count: latest.count + pulses, at }), ...mayReturn },
  });
  const fits = (pulses: number): boolean =>
    pulses <= mostPulses(evidence, id, Math.max(LEAST_GAP_MS, msBetween(latest.at, at)));
  const addingIfItFits = (kind: Step['kind'], pulses: number): RunningStep =>
    fits(pulses) ? adding(kind, pulses) : { ...adding('held', 0), held: pulses, needsTime: true };
  if (!fell) return addingIfItFits('caught_up', raw - latest.raw);
  if (raw < latest.raw / 2) return addingIfItFits('from_zero', raw);
  if (latest.raw - raw <= (rules.independentCounts?.mayStepBackBy ?? 0)) return recountFrom(latest);
  return fits(raw) ? { ...adding('held', 0), held: raw } : adding('jumped', 0);
}

function afterOrdinaryStep({ latest, beforeSurprise }: AcceptedCounts, raw: number, at: Moment): AcceptedCounts {
  // A count that stands still may yet return, however long it has shown 0.
  const mayReturn = beforeSurprise && (raw === latest.raw || isRecent(beforeSurprise, at));
  return {
    latest: { raw, count: latest.count + raw - latest.raw, at },
    confirmed: latest,
    ...(mayReturn && { beforeSurprise }),
  };
}

function startingAt(checkpoint: Checkpoint): AcceptedCounts {
  return { latest: checkpoint, confirmed: checkpoint };
}

function isRecent(value: Value, now: Moment): boolean {
  return msBetween(value.at, now) <= LEAST_GAP_MS;
}

function mostPulses({ rules, meterLimits }: Evidence, id: string, ms: number): number {
  return Math.ceil((Math.min(rules.maxPerSecond, meterLimits?.[id] ?? rules.maxPerSecond) * ms) / 1000);
}

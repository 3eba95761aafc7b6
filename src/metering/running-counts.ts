import {
  type CounterGap,
  EXPLANATIONS,
  fits,
  type Gap,
  LEAST_GAP_MS,
  lastOfMoments,
  mostAtOnce,
  timeBetween,
} from './gap.ts';
import {
  type AcceptedCounts,
  type Checkpoint,
  type Evidence,
  isGap,
  type Moment,
  startingAt,
  type Unconfirmed,
  type Value,
} from './report.ts';
import type { Step, Verdict } from './steps.ts';

/** With `counter`, a better clock can judge the step again. */
type RunningStep = Step & { counter?: CounterGap; showsRestart?: boolean };

/** Judges counts that have nothing to do with each other, as the fields of a sketch's lines. */
export function judgeRunningCounts(evidence: Evidence): Verdict {
  const { lastAccepted, unconfirmed, report, rules } = evidence;
  const { at } = report;
  const tallies = { ...lastAccepted.tallies };
  const pending = { ...unconfirmed.counts };
  const steps: Record<string, RunningStep> = {};
  const counters: Gap['counters'] = {};
  for (const [id, raw] of Object.entries(report.counts)) {
    const step = stepOf(evidence, id, raw);
    if (step?.accepted.latest.raw === raw) delete pending[id];
    else pending[id] = { raw, at, risesInARow: risesInARow(evidence, id, raw), booted: report.booted };
    if (!step) continue;
    if (step.counter) counters[id] = step.counter;
    tallies[id] = step.accepted;
    steps[id] = step;
  }
  const from = lastOfMoments(Object.values(counters).map((counter) => counter.from));
  const restarted = Object.values(steps).some(({ showsRestart }) => showsRestart);
  const steppedBack = restarted || Object.values(counters).some((counter) => counter.restarted > counter.ran_on);
  return {
    // A line whose values all await confirmation counts as garbled, though it may be whole.
    conclusion: Object.keys(steps).length === 0 ? 'garbled' : restarted ? 'restarted' : 'ran_on',
    lastAccepted: { ...lastAccepted, tallies },
    unconfirmed: { counts: pending },
    steps,
    gap: {
      from,
      to: at,
      counters,
      modulus: rules.modulus,
      inputLimit: rules.maxPerSecond,
      steppedBack,
    },
  };
}

/** Undefined while the value is the first, or a surprise, and no later one has confirmed it. */
function stepOf(evidence: Evidence, id: string, raw: number): RunningStep | undefined {
  const { lastAccepted, unconfirmed, report } = evidence;
  const { at } = report;
  const accepted = lastAccepted.tallies[id];
  const follows = (from: Value): boolean => raw >= from.raw && raw - from.raw <= mostAtOnce(evidence, id, from.at);
  if (accepted && follows(accepted.latest)) return { kind: 'followed', accepted: afterOrdinaryStep(accepted, raw, at) };

  const surprise = unconfirmed.alreadyConfirmed ? { raw, at } : unconfirmed.counts[id];
  if (surprise && follows(surprise)) {
    const step = explain(evidence, id, surprise);
    if (step.counter) for (const each of EXPLANATIONS) step.counter[each] += raw - surprise.raw;
    return { ...step, accepted: afterOrdinaryStep(step.accepted, raw, at) };
  }
  // Each value of a very fast counter is a surprise. From the third on, each confirms the one before it.
  return surprise && risesInARow(evidence, id, raw) >= 2 ? explain(evidence, id, surprise) : undefined;
}

/** How often in a row a surprising value has risen from the last, without crossing the accepted one. */
function risesInARow({ lastAccepted, unconfirmed }: Evidence, id: string, raw: number): number {
  const surprise = unconfirmed.counts[id];
  const accepted = lastAccepted.tallies[id]?.latest.raw ?? -1;
  const rises = surprise && raw > surprise.raw && (raw < accepted || surprise.raw > accepted);
  return rises ? (surprise.risesInARow ?? 0) + 1 : 0;
}

/**
 * Explains a surprising value that is confirmed. 20, 90, 21 shows that the 90 was damage, and 5000, 0, 5001 takes the fall
 * back. The other cases are the table in docs/lines.md.
 */
function explain(evidence: Evidence, id: string, { raw, at, booted }: Unconfirmed['counts'][string]): RunningStep {
  const { lastAccepted, rules, meterLimits } = evidence;
  const accepted = lastAccepted.tallies[id];
  if (!accepted) return { kind: 'first', accepted: startingAt({ raw, count: raw, at }) };
  const { latest, confirmed: previous, beforeSurprise } = accepted;
  const fellBy = latest.raw - raw;
  const fell = fellBy > 0;
  const wasWatched = !isGap(latest.at, at);
  const recountFrom = (from: Checkpoint): RunningStep => ({
    kind: 'corrected',
    accepted: startingAt({ raw, count: from.count + raw - from.raw, at }),
  });
  // After a boot of the device or the machine, a power cut is likelier than damage in the very last line.
  if (fell && raw >= previous.raw && !booted && latest.at?.boot === at.boot) return recountFrom(previous);
  // If the count before the surprise was 0, a fall to it is a restart, and no return.
  if (beforeSurprise?.raw && raw >= beforeSurprise.raw && (fell || beforeSurprise.raw > latest.raw))
    if (wasWatched || isRecent(beforeSurprise, at))
      return { ...recountFrom(beforeSurprise), dropsHeldSince: beforeSurprise.at };

  // A leap across a gap is ordinary, so there is nothing to return from.
  const mayReturn = fell || wasWatched ? { beforeSurprise: latest } : {};
  const limits = { from: latest.at, meterLimit: meterLimits?.[id] };
  const canHaveMade = (pulses: number): boolean => fits({ to: at, inputLimit: rules.maxPerSecond }, limits, pulses);
  const adding = (kind: Step['kind'], sure: number, most = sure): RunningStep => {
    const pulses = canHaveMade(sure) ? sure : 0;
    return {
      kind: pulses < sure ? 'held' : kind,
      accepted: { ...startingAt({ raw, count: latest.count + pulses, at }), ...mayReturn },
      held: (canHaveMade(most) ? most : sure) - pulses,
      counter: { ...limits, ran_on: sure, restarted: most },
      showsRestart: kind === 'from_zero' || (fell && !wasWatched),
    };
  };
  if (!fell) return adding('caught_up', -fellBy);
  if (raw < fellBy) return adding('from_zero', raw);
  if (fellBy > (rules.independentCounts?.mayStepBackBy ?? 0))
    return adding(canHaveMade(raw) ? 'held' : 'jumped', 0, raw);
  // In a gap the device has gone back to its saved count. Else the count has only turned back, and will catch up.
  return wasWatched ? recountFrom(latest) : { ...adding('jumped', 0), accepted: startingAt({ ...latest, raw, at }) };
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

function isRecent(value: Value, now: Moment): boolean {
  const { ms, proven } = timeBetween(value.at, now);
  return proven && ms <= LEAST_GAP_MS;
}

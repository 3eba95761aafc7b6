import { tidyCount } from './decimals.ts';
import { LEAST_ESTABLISHED_COUNT } from './finding.ts';
import {
  type CounterGap,
  digitOf,
  EXPLANATIONS,
  fits,
  type Gap,
  LEAST_GAP_MS,
  lastOfMoments,
  MOST_PULSES_UNASKED,
  mostAtOnce,
  timeBetween,
} from './gap.ts';
import { perLineStep } from './per-line.ts';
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
import { type Step, type Verdict, zeroed } from './steps.ts';
import { modulusAt, withoutSign, wrapBefore } from './wraps.ts';

/** An emonTx first saves its pulses at this count. */
const LEAST_SAVED_COUNT = 200;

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
  const missed =
    report.perLine?.filter((id) => id in report.counts && tallies[id] && isGap(tallies[id].latest.at, at)) ?? [];
  for (const [id, shown] of Object.entries(report.counts)) {
    const raw = withoutSign(shown, tallies[id]?.latest.raw);
    const step: RunningStep | undefined = report.perLine?.includes(id)
      ? perLineStep(evidence, id, raw)
      : stepOf(evidence, id, raw);
    if (step?.accepted.latest.raw === raw) delete pending[id];
    else pending[id] = { raw, at, risesInARow: risesInARow(evidence, id, raw), booted: report.booted };
    if (!step) continue;
    if (step.counter) counters[id] = step.counter;
    tallies[id] = step.accepted;
    steps[id] = step;
  }
  const from = lastOfMoments([...Object.keys(counters), ...missed].map((id) => lastAccepted.tallies[id]?.latest.at));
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
      missed: missed.length > 0 ? missed : undefined,
    },
  };
}

/** Undefined while the value is the first, or a surprise, and no later one has confirmed it. */
function stepOf(evidence: Evidence, id: string, raw: number): RunningStep | undefined {
  const { lastAccepted, unconfirmed, report, rules } = evidence;
  if (report.unproven?.includes(id)) return undefined;
  const { at } = report;
  const accepted = lastAccepted.tallies[id];
  if (accepted && report.fromZero?.includes(id))
    return { kind: 'followed', accepted: afterOrdinaryStep(zeroed(accepted, undefined), raw, at) };
  const follows = (from: Value): boolean =>
    raw >= from.raw && tidyCount(raw - from.raw) <= mostAtOnce(evidence, id, from.at);
  const left = accepted && countReturnedTo(evidence, id, accepted, raw);
  if (left && (raw < left.raw || follows(left))) return returnTo(left, raw, at);
  if (accepted && !left && follows(accepted.latest))
    return { kind: 'followed', accepted: afterOrdinaryStep(accepted, raw, at) };

  const surprise = unconfirmed.alreadyConfirmed || rules.isChecked ? { raw, at } : unconfirmed.counts[id];
  if (surprise && follows(surprise)) {
    const step = explain(evidence, id, surprise);
    if (step.counter) for (const each of EXPLANATIONS) step.counter[each] += raw - surprise.raw;
    return { ...step, accepted: afterOrdinaryStep(step.accepted, raw, at) };
  }
  // Each value of a very fast counter is a surprise. From the third on, each confirms the one before it.
  return surprise && risesInARow(evidence, id, raw) >= 2 ? explain(evidence, id, surprise) : undefined;
}

/** The count before a fall, if the value has leapt back to it or to a saved count near it, as in 5000, 0, 0, 5001. */
function countReturnedTo(
  evidence: Evidence,
  id: string,
  accepted: AcceptedCounts,
  raw: number,
): Checkpoint | undefined {
  const { latest, confirmed, beforeSurprise: left } = accepted;
  if (!left || raw < 0.8 * left.raw || latest.raw > left.raw / 2) return undefined;
  const wasWatched = !isGap(latest.at, evidence.report.at);
  // Long after a restart, a step that the meter can have made is just that.
  const isOrdinary = evidence.meterLimits?.[id] && raw - latest.raw <= mostAtOnce(evidence, id, latest.at);
  if ((isOrdinary || !wasWatched) && !isRecent(left, evidence.report.at)) return undefined;
  const digits = left.raw / digitOf(evidence, id);
  const isNear = (share: number): boolean => Math.abs(raw / left.raw - 1) <= share;
  // The lower the old count, or the higher the last one, the closer the value must land for that to be no chance.
  const hasReturned =
    digits > MOST_PULSES_UNASKED
      ? latest.raw <= left.raw / 10 || (latest.raw === confirmed.raw && isNear(0.02))
      : digits >= LEAST_ESTABLISHED_COUNT && latest.raw === 0 && wasWatched && isNear(0.2);
  return hasReturned ? left : undefined;
}

function returnTo(left: Checkpoint, raw: number, at: Moment): RunningStep {
  // Counting goes on from a saved count that is lower.
  return { ...recountFrom({ ...left, raw: Math.min(left.raw, raw) }, raw, at), dropsHeldSince: left.at };
}

function recountFrom(from: Checkpoint, raw: number, at: Moment): RunningStep {
  return { kind: 'corrected', accepted: startingAt({ raw, count: tidyCount(from.count + raw - from.raw), at }) };
}

/** How often in a row a surprising value has risen from the last, without crossing the accepted one. */
function risesInARow({ lastAccepted, unconfirmed }: Evidence, id: string, raw: number): number {
  const surprise = unconfirmed.counts[id];
  const accepted = lastAccepted.tallies[id]?.latest.raw ?? -1;
  const rises = surprise && raw > surprise.raw && (raw < accepted || surprise.raw > accepted);
  return rises ? (surprise.risesInARow ?? 0) + 1 : 0;
}

/**
 * Explains a surprising value that is confirmed. 20, 90, 21 shows that the 90 was damage, and 5000, 3000, 5001 takes the fall
 * back. The other cases are the table in docs/lines.md.
 */
function explain(evidence: Evidence, id: string, { raw, at, booted }: Unconfirmed['counts'][string]): RunningStep {
  const { lastAccepted, report, rules, meterLimits } = evidence;
  const accepted = lastAccepted.tallies[id];
  // A count below 0 may have wrapped, or may have got there by falling.
  const isSigned = (report.counts[id] as number) < 0;
  if (!accepted) return { kind: 'first', accepted: startingAt({ raw, count: isSigned ? 0 : raw, at }) };
  const { latest, confirmed: previous, beforeSurprise } = accepted;
  const fellBy = tidyCount(latest.raw - raw);
  const fell = fellBy > 0;
  const wasWatched = !isGap(latest.at, at);
  // After a boot of the device or the machine, a power cut is likelier than damage in the very last line.
  if (fell && raw >= previous.raw && !booted && latest.at?.boot === at.boot) return recountFrom(previous, raw, at);
  // If the count before the surprise was 0, a fall to it is a restart, and no return.
  if (beforeSurprise?.raw && raw >= beforeSurprise.raw && (fell || beforeSurprise.raw > latest.raw))
    if (wasWatched || isRecent(beforeSurprise, at)) return returnTo(beforeSurprise, raw, at);

  // A leap across a gap is ordinary, so there is nothing to return from.
  const mayReturn = fell || wasWatched ? { beforeSurprise: latest } : {};
  const limits = { from: latest.at, meterLimit: meterLimits?.[id], digit: digitOf(evidence, id) };
  const canHaveMade = (pulses: number): boolean => fits({ to: at, inputLimit: rules.maxPerSecond }, limits, pulses);
  const adding = (kind: Step['kind'], sure: number, most = sure): RunningStep => {
    const pulses = canHaveMade(sure) ? sure : 0;
    return {
      kind: pulses < sure ? 'held' : kind,
      accepted: { ...startingAt({ raw, count: tidyCount(latest.count + pulses), at }), ...mayReturn },
      held: (canHaveMade(most) ? most : sure) - pulses,
      counter: { ...limits, ran_on: sure, restarted: most },
      showsRestart: kind === 'from_zero' || (fell && !wasWatched),
    };
  };
  if (!fell)
    return isSigned && -fellBy > modulusAt(latest.raw) / 2 ? adding('held', 0, -fellBy) : adding('caught_up', -fellBy);
  if (raw < fellBy) {
    const wrap = booted ? undefined : wrapBefore(evidence, id, accepted, { raw, at });
    if (wrap?.isLikely) return adding('caught_up', raw + wrap.pulses);
    return adding('from_zero', raw, wrap && canHaveMade(raw + wrap.pulses) ? raw + wrap.pulses : raw);
  }
  if (fellBy > (rules.independentCounts?.mayStepBackBy ?? 0) * limits.digit)
    return adding(canHaveMade(raw) ? 'held' : 'jumped', 0, raw);
  // With no gap, the count has only turned back, and will catch up.
  if (wasWatched) return recountFrom(latest, raw, at);
  // The device has gone back to its saved count. So small a one may as well have been counted since a restart.
  const mayBeFromZero = raw < LEAST_SAVED_COUNT * limits.digit && canHaveMade(raw);
  return { ...adding('jumped', 0, mayBeFromZero ? raw : 0), accepted: startingAt({ ...latest, raw, at }) };
}

function afterOrdinaryStep({ latest, beforeSurprise }: AcceptedCounts, raw: number, at: Moment): AcceptedCounts {
  // A count that stands still may yet return, however long it has shown 0.
  const mayReturn = beforeSurprise && (raw === latest.raw || isRecent(beforeSurprise, at));
  return {
    latest: { raw, count: tidyCount(latest.count + raw - latest.raw), at },
    confirmed: latest,
    ...(mayReturn && { beforeSurprise }),
  };
}

function isRecent(value: Value, now: Moment): boolean {
  const { ms, proven } = timeBetween(value.at, now);
  return proven && ms <= LEAST_GAP_MS;
}

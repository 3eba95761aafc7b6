import { elapsedBetween, mapValues, sum } from '../common/index.ts';
import { isAnotherBoard, underBoard } from './boards.ts';
import { type Finding, findingOn } from './finding.ts';
import { type CounterGap, digitOf, type Gap, LEAP_FACTOR, lastOfMoments, mostPulsesIn, showsPause } from './gap.ts';
import { continues, type IdEvidence, idsAcross, weighIds } from './message-ids.ts';
import { type AcceptedCounts, ALREADY_CONFIRMED, type Evidence, isGap, startingAt } from './report.ts';
import { judgeRunningCounts } from './running-counts.ts';
import {
  confirmedInstead,
  follows,
  isConfirmed,
  isOrdinary,
  pastFalseCount,
  type Step,
  stepIfRanOn,
  stepOf,
  type Verdict,
  zeroed,
} from './steps.ts';
import { CLOSE_TO_A_WRAP } from './wraps.ts';

const EITHER: Finding = { conclusion: 'either', books: 'smaller' };

type KnownCount = AcceptedCounts & { id: string; raw: number };

/** The one place that decides whether a device has restarted, and so how much it has counted. */
export function judge(evidence: Evidence): Verdict {
  const verdict = evidence.rules.independentCounts ? judgeRunningCounts(evidence) : judgeOnItsBoard(evidence);
  // A checked report leaves the unconfirmed counts of other inputs alone.
  if (evidence.rules.isChecked) verdict.unconfirmed = evidence.unconfirmed;
  for (const [id, step] of Object.entries(verdict.steps))
    step.isUntimed =
      verdict.conclusion === 'another_board' || isLeap(evidence, id, step, id in verdict.unconfirmed.counts);
  return verdict;
}

/** Pulses that come too fast have piled up somewhere, as in a pause of the machine. If they keep coming, the meter is that fast. */
function isLeap(evidence: Evidence, id: string, { kind, accepted: { latest } }: Step, keepsComing: boolean): boolean {
  const before = evidence.lastAccepted.tallies[id]?.latest;
  if (!before?.at || !latest.at) return false;
  const pulses = latest.count - before.count;
  const { ms } = elapsedBetween(before.at, latest.at);
  if (showsPause(before.at, latest.at)) return pulses > digitOf(evidence, id);
  return kind === 'caught_up' && !keepsComing && pulses > LEAP_FACTOR * mostPulsesIn(evidence, id, ms);
}

function judgeOnItsBoard(evidence: Evidence): Verdict {
  const { lastAccepted, report, rules } = evidence;
  const onItsBoard = { ...evidence, lastAccepted: underBoard(lastAccepted, report.board) };
  const verdict = rules.isChecked ? judgeBoard(withLikelyModulus(asChecked(onItsBoard))) : judgeUnchecked(onItsBoard);
  if (verdict.conclusion === 'garbled') return { ...verdict, lastAccepted };
  if (!isAnotherBoard(lastAccepted, report.board)) return verdict;
  return { ...verdict, conclusion: 'another_board', gap: { ...verdict.gap, replaced: true } };
}

/** If a report confirms the waiting value but is itself too fast, the waiting value is judged, and the new one waits. */
function judgeUnchecked(evidence: Evidence): Verdict {
  const { report, lastAccepted } = evidence;
  const counts = mapValues(report.counts, (raw, id) => confirmedInstead(evidence, id)?.raw ?? raw);
  const tallies = mapValues(lastAccepted.tallies, (accepted, id) =>
    pastFalseCount(report.falseCounts?.[id] === 'due' ? { ...accepted, falseCount: 'due' } : accepted, counts[id]),
  );
  const verdict = judgeBoard({
    ...evidence,
    lastAccepted: { ...lastAccepted, tallies },
    report: { ...report, counts },
  });
  for (const [id, raw] of Object.entries(report.counts)) {
    const step = verdict.steps[id];
    if (raw !== counts[id]) verdict.unconfirmed.counts[id] = { raw, at: report.at };
    if (!step) continue;
    if (report.falseCounts?.[id]) step.accepted.falseCount = 'at_boot';
    if (raw !== counts[id]) step.accepted.latest.at = evidence.unconfirmed.counts[id]?.at;
  }
  return verdict;
}

/** Judges the counters of one board, which restart together. */
function judgeBoard(evidence: Evidence): Verdict {
  const { lastAccepted, unconfirmed, report, rules } = evidence;
  const gap = gapIn(evidence);
  const ids = weighIds(gap);
  const finding = restsOnFirstId(evidence, ids) ? EITHER : findingOn(gap, ids);
  if (!gap.announced && !isCredible(finding, evidence, gap, ids)) return garbled(evidence, gap);

  const { conclusion, books } = finding;
  const tallies = mapValues(lastAccepted.tallies, (accepted, id) => {
    if (books !== 'restarted') return accepted;
    return pastFalseCount(zeroed(accepted, gap.announced ? unconfirmed.counts[id]?.raw : undefined), report.counts[id]);
  });
  const pending = gap.announced ? { ...unconfirmed, counts: {} } : unconfirmed;
  const settled = { ...evidence, lastAccepted: { ...lastAccepted, tallies }, unconfirmed: pending };
  const steps: Verdict['steps'] = {};
  const stillUnconfirmed = { ...pending.counts };
  for (const [id, raw] of Object.entries(report.counts)) {
    const step = stepOf(settled, gap, finding, id);
    if (!step) {
      stillUnconfirmed[id] = { raw, at: report.at };
      continue;
    }
    steps[id] = step;
    tallies[id] = step.accepted;
    delete stillUnconfirmed[id];
  }

  const id = report.booted && lastAccepted.message ? 0 : report.messageId;
  const idBefore = report.booted ? 0 : conclusion === 'ran_on' ? lastAccepted.message?.id : unconfirmed.message?.id;
  const message = id === undefined ? lastAccepted.message : { id, idBefore, at: report.at, pace: rules.pace };
  const clockSet = report.clockSet ?? lastAccepted.clockSet;
  const accepted = { ...lastAccepted, tallies, message, clockSet };
  return { conclusion, lastAccepted: accepted, unconfirmed: { counts: stillUnconfirmed }, steps, gap };
}

/** For counts that their driver has checked: none needs a second report, and no earlier one can have been garbled. */
function asChecked(evidence: Evidence): Evidence {
  const { lastAccepted, report } = evidence;
  const tallies = mapValues(lastAccepted.tallies, (accepted, id) =>
    id in report.counts ? startingAt(accepted.latest) : accepted,
  );
  return { ...evidence, lastAccepted: { ...lastAccepted, tallies }, unconfirmed: ALREADY_CONFIRMED };
}

/** Where a count has fallen, and a wrap at `mayWrapAt` can explain that, the report is judged by that modulus. */
function withLikelyModulus(evidence: Evidence): Evidence {
  const { lastAccepted, report, rules } = evidence;
  const { mayWrapAt } = rules;
  if (mayWrapAt === undefined) return evidence;
  const steps = Object.entries(report.counts).flatMap(([id, to]) => {
    const latest = lastAccepted.tallies[id]?.latest;
    return latest?.raw ? [{ from: latest.raw, to, isUnseen: isGap(latest.at, report.at) }] : [];
  });
  const fallen = steps.filter(({ from, to }) => to < from);
  const canWrap =
    fallen.some(({ from }) => from >= mayWrapAt / 2) && steps.every(({ from, to }) => Math.max(from, to) < mayWrapAt);
  // Most boards never wrap there, so an ordinary power cut must not raise the question.
  const looksLikePowerCut =
    fallen.length === steps.length &&
    fallen.some(({ from, isUnseen }) => isUnseen && mayWrapAt - from > CLOSE_TO_A_WRAP);
  return canWrap && !looksLikePowerCut ? { ...evidence, rules: { ...rules, modulus: mayWrapAt } } : evidence;
}

function gapIn(evidence: Evidence): Gap {
  const { lastAccepted, report, rules } = evidence;
  const known = knownCounts(evidence);
  const from = lastOfMoments(Object.values(lastAccepted.tallies).map(({ latest }) => latest.at));
  const announced = report.booted === true || (lastAccepted.clockSet === true && report.clockSet === false);
  const wasAway =
    from !== undefined && (from.boot !== report.at.boot || from.watch >= (evidence.firstWatch ?? Number.NaN));
  return {
    from,
    to: report.at,
    counters: Object.fromEntries(known.map((counter) => [counter.id, counterGapIn(evidence, counter)])),
    modulus: rules.modulus,
    inputLimit: rules.maxPerSecond,
    ids: idsAcross(evidence),
    announced,
    clockKept: lastAccepted.clockSet === true && report.clockSet === true,
    steady: wasWatched(evidence) && known.every(({ latest, raw }) => follows(evidence, latest, raw)),
    steppedBack: !announced && hasSteppedBack(evidence),
    mayHidePowerCut: rules.savesCounts === 'always' && wasAway,
    relays: report.relays,
    lostSettings: report.lostSettings,
    neverHolds: report.flow && true,
  };
}

function counterGapIn(evidence: Evidence, counter: KnownCount): CounterGap {
  const { id, raw, latest, falseCount } = counter;
  const ranOn = stepIfRanOn(evidence, counter, raw);
  const steps = { ran_on: ranOn, restarted: Math.max(0, raw - Number(falseCount !== undefined)), from: latest.at };
  const fellBy = ranOn > 0 && raw < latest.raw ? latest.raw - raw : undefined;
  if (!isGap(latest.at, evidence.report.at)) return { ...steps, fellBy };
  // A count that a restart has just set to 0 has had no time for its usual use.
  const usualRate = latest.raw > 1 ? evidence.usualRateOf?.(id) : undefined;
  return { ...steps, fellBy, meterLimit: evidence.meterLimits?.[id], usualRate };
}

/** Counts have fallen in a gap, by less than a wrap would explain, and the board has kept most of what it had. */
function hasSteppedBack(evidence: Evidence): boolean {
  if (evidence.rules.savesCounts !== 'at_times' || wasWatched(evidence)) return false;
  const known = knownCounts(evidence);
  const mostFall = Math.max(...known.map(({ latest, raw }) => latest.raw - raw));
  const hasKeptMost = sum(known.map(({ latest, raw }) => 2 * raw - latest.raw)) >= 0;
  return mostFall > 0 && mostFall < evidence.rules.modulus / 2 && hasKeptMost;
}

/** No earlier message confirms the very first id, so that id may be the garbled one. */
function restsOnFirstId(evidence: Evidence, ids: IdEvidence | undefined): boolean {
  const isFirst = evidence.lastAccepted.message?.idBefore === undefined;
  return isFirst && ids?.possible.ran_on === false && wasWatched(evidence) && !hasFallen(evidence);
}

/** One garbled character can fake one sign, so a surprising conclusion needs two signs, or a second report. */
function isCredible(
  { conclusion, holdsFor }: Finding,
  evidence: Evidence,
  gap: Gap,
  ids: IdEvidence | undefined,
): boolean {
  const { unconfirmed, report } = evidence;
  const watched = wasWatched(evidence);
  const anyLower = knownCounts(evidence).some(({ latest, raw }) => raw < latest.raw);
  const isExpected = !ids || (watched ? ids.possible.ran_on : ids.matchClock);
  if (!holdsFor) {
    if (conclusion === 'ran_on' && isExpected && (watched || hasSmallSteps(evidence))) return true;
    const awaitsRelay = ids && report.relays === 'unread';
    if (conclusion === 'either' && isExpected && hasSmallSteps(evidence) && !anyLower && !awaitsRelay) return true;
    if (conclusion === 'restarted' && gap.ids?.fell && (hasFallen(evidence) || report.relays === 'dropped'))
      return true;
  }
  // A restart concerns every counter, so one alone cannot show it.
  if (report.partial && anyLower) return false;

  const idIsConfirmed =
    !ids || unconfirmed.alreadyConfirmed || (unconfirmed.message && continues(unconfirmed.message, evidence));
  const isSettled = ({ id, latest, raw }: KnownCount): boolean =>
    isConfirmed(evidence, id) || (raw >= latest.raw && isOrdinary(evidence, id, latest));
  return !!idIsConfirmed && knownCounts(evidence).every(isSettled);
}

function garbled({ lastAccepted, unconfirmed, report }: Evidence, gap: Gap): Verdict {
  const { counts, messageId, at } = report;
  const pending = {
    counts: { ...unconfirmed.counts, ...mapValues(counts, (raw) => ({ raw, at })) },
    message: messageId === undefined ? undefined : { id: messageId, at },
  };
  return { conclusion: 'garbled', lastAccepted, unconfirmed: pending, steps: {}, gap };
}

/** The counts of the report that have been read before. */
function knownCounts({ lastAccepted, report }: Evidence): KnownCount[] {
  return Object.entries(report.counts).flatMap(([id, raw]) => {
    const accepted = lastAccepted.tallies[id];
    return accepted ? [{ id, raw, ...accepted }] : [];
  });
}

function wasWatched(evidence: Evidence): boolean {
  const { message } = evidence.lastAccepted;
  const lastSeen = message ? [message.at] : knownCounts(evidence).map(({ latest }) => latest.at);
  return lastSeen.length > 0 && !lastSeen.some((moment) => isGap(moment, evidence.report.at));
}

function hasSmallSteps(evidence: Evidence): boolean {
  return knownCounts(evidence).every(({ id, latest }) => isOrdinary(evidence, id, latest));
}

/** A counter is below both of its last two readings. */
function hasFallen(evidence: Evidence): boolean {
  return knownCounts(evidence).some(({ latest, confirmed, raw }) => raw < latest.raw && raw < confirmed.raw);
}

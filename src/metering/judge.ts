import { mapValues } from '../common/index.ts';
import { isAnotherBoard, underBoard } from './boards.ts';
import { type Finding, findingOn, stepBy } from './finding.ts';
import type { Gap } from './gap.ts';
import { continues, type IdEvidence, idsAcross, weighIds } from './message-ids.ts';
import { type AcceptedCounts, ALREADY_CONFIRMED, type Evidence, isGap } from './report.ts';
import { judgeRunningCounts } from './running-counts.ts';
import { follows, isConfirmed, stepIfRanOn, stepOf, type Verdict, zeroed } from './steps.ts';

/** A count that was this close to a wrap may as well have wrapped unseen as restarted. */
const CLOSE_TO_A_WRAP = 1000;
const EITHER: Finding = { conclusion: 'either', books: 'smaller' };

/** The one place that decides whether a device has restarted, and so how much it has counted. */
export function judge(evidence: Evidence): Verdict {
  const { lastAccepted, report, rules } = evidence;
  if (rules.independentCounts) return judgeRunningCounts(evidence);
  const onItsBoard = { ...evidence, lastAccepted: underBoard(lastAccepted, report.board) };
  const verdict = judgeBoard(withLikelyModulus(rules.isChecked ? asChecked(onItsBoard) : onItsBoard));
  if (verdict.conclusion === 'garbled') return { ...verdict, lastAccepted };
  if (!isAnotherBoard(lastAccepted, report.board)) return verdict;
  const steps = mapValues(verdict.steps, (step) => ({ ...step, isUntimed: true }));
  return { ...verdict, conclusion: 'another_board', steps };
}

/** Judges the counters of one board, which restart together. */
function judgeBoard(evidence: Evidence): Verdict {
  const { lastAccepted, unconfirmed, report, rules } = evidence;
  const gap = gapIn(evidence);
  const ids = weighIds(gap);
  const finding = restsOnFirstId(evidence, ids) ? EITHER : findingOn(gap, ids);
  if (!gap.announced && !isCredible(finding, evidence, gap, ids)) return garbled(evidence, gap);

  const { conclusion, books } = finding;
  const tallies = mapValues(lastAccepted.tallies, (accepted, id) =>
    books === 'restarted' ? zeroed(accepted, gap.announced ? unconfirmed.counts[id]?.raw : undefined) : accepted,
  );
  const pending = gap.announced ? { ...unconfirmed, counts: {} } : unconfirmed;
  const settled = { ...evidence, lastAccepted: { ...lastAccepted, tallies }, unconfirmed: pending };
  const steps: Verdict['steps'] = {};
  const stillUnconfirmed = { ...pending.counts };
  for (const [id, raw] of Object.entries(report.counts)) {
    const step = stepOf(settled, gap, id, books === 'smaller');
    if (!step) {
      stillUnconfirmed[id] = { raw, at: report.at };
      continue;
    }
    const mayHold = !gap.neverHolds && (step.kind === 'held' || (finding.holdsFor && id in gap.counters));
    const booked = step.accepted.latest.count - (tallies[id]?.latest.count ?? 0);
    steps[id] = mayHold ? { ...step, held: Math.max(0, stepBy(finding, gap, id).most - booked) } : step;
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
  const { lastAccepted } = evidence;
  const tallies = mapValues(lastAccepted.tallies, ({ latest }) => ({ latest, confirmed: latest }));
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
  const canWrap = fallen.length > 0 && steps.every(({ from, to }) => Math.max(from, to) < mayWrapAt);
  // Most boards never wrap there, so an ordinary power cut must not raise the question.
  const looksLikePowerCut =
    fallen.length === steps.length &&
    fallen.some(({ from, isUnseen }) => isUnseen && mayWrapAt - from > CLOSE_TO_A_WRAP);
  return canWrap && !looksLikePowerCut ? { ...evidence, rules: { ...rules, modulus: mayWrapAt } } : evidence;
}

function gapIn(evidence: Evidence): Gap {
  const { lastAccepted, report, rules, meterLimits } = evidence;
  const counters = knownCounts(evidence).map(({ id, raw, ...accepted }) => [
    id,
    { ran_on: stepIfRanOn(evidence, id), restarted: raw, from: accepted.latest.at, meterLimit: meterLimits?.[id] },
  ]);
  return {
    to: report.at,
    counters: Object.fromEntries(counters),
    modulus: rules.modulus,
    inputLimit: rules.maxPerSecond,
    ids: idsAcross(evidence),
    announced: report.booted === true || (lastAccepted.clockSet === true && report.clockSet === false),
    clockKept: lastAccepted.clockSet === true && report.clockSet === true,
    steady: wasWatched(evidence) && hasSmallSteps(evidence),
    relays: report.relays,
    neverHolds: report.flow && true,
  };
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
  const { lastAccepted, unconfirmed, report } = evidence;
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
  const isSettled = ([id, raw]: [string, number]): boolean => {
    const latest = lastAccepted.tallies[id]?.latest;
    return !latest || isConfirmed(evidence, id, raw) || (raw >= latest.raw && follows(evidence, latest, raw));
  };
  return !!idIsConfirmed && Object.entries(report.counts).every(isSettled);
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
function knownCounts({ lastAccepted, report }: Evidence): (AcceptedCounts & { id: string; raw: number })[] {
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
  return knownCounts(evidence).every(({ latest, raw }) => follows(evidence, latest, raw));
}

/** A counter is below both of its last two readings. */
function hasFallen(evidence: Evidence): boolean {
  return knownCounts(evidence).some(({ latest, confirmed, raw }) => raw < latest.raw && raw < confirmed.raw);
}

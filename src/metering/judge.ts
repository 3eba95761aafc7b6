import { mapValues } from '../common/index.ts';
import { continues, type IdEvidence, weighIds } from './message-ids.ts';
import type { Evidence, LastAccepted, Unconfirmed } from './report.ts';
import { follows, hadTime, isConfirmed, isGap, type Step, stepOf, zeroed } from './steps.ts';

export type { Step } from './steps.ts';

/** A count below this may well be reached again after a restart, so finding it unchanged shows nothing. */
const LEAST_DISTINCTIVE_COUNT = 3;

/** What has happened to a device since its last accepted report. */
export type Conclusion =
  | 'ran_on' // its counters and ids may have wrapped on the way
  | 'restarted'
  | 'either' // both fit, so each counter takes the one with fewer pulses
  | 'another_board' // neither fits
  | 'garbled'; // surprising, and shown by one report only: the next report decides

export interface Verdict {
  conclusion: Conclusion;
  lastAccepted: LastAccepted;
  unconfirmed: Unconfirmed;
  /** The step of each counter whose reading was accepted, by id. */
  steps: Record<string, Step>;
}

type Candidate = 'ran_on' | 'restarted';

/** The signs for and against a restart, derived from the evidence. */
interface Signs {
  announced: boolean;
  ids: IdEvidence | undefined;
  relays: Evidence['report']['relays'];
  gap: boolean;
  clockKept: boolean;
  /** Every counter has made a small step, or none. */
  smallSteps: boolean;
  /** A counter is below both of its last two readings. */
  fell: boolean;
  oneStoodStill: boolean;
  timeToRunOn: boolean;
  timeFromZero: boolean;
}

type Exclusion = [rulesOut: Candidate, when: (signs: Signs) => boolean | undefined];

/** Signs that rule a conclusion out for certain. */
const PROOFS: Exclusion[] = [
  ['ran_on', ({ announced }) => announced],
  ['ran_on', ({ ids }) => ids && !ids.possible.ranOn],
  ['restarted', ({ ids }) => ids && !ids.possible.restarted],
];

/** Signs that can mislead, strongest first. The first that applies decides. docs/totals.md has the same rows. */
const HINTS: Exclusion[] = [
  ['restarted', ({ gap, smallSteps }) => !gap && smallSteps],
  ['restarted', ({ ids }) => ids?.matchClock && !ids.timeForBoot],
  ['restarted', ({ relays }) => relays === 'held'],
  ['ran_on', ({ ids }) => ids?.plausible.restarted && !ids.plausible.ranOn],
  ['ran_on', ({ ids, relays }) => relays === 'dropped' && (ids?.plausible.restarted || ids?.fell)],
  ['ran_on', ({ ids, fell }) => fell && (ids?.fallShort || (ids?.fell && !ids.matchClock))],
  ['ran_on', ({ timeToRunOn, timeFromZero, oneStoodStill }) => timeFromZero && !timeToRunOn && !oneStoodStill],
  ['restarted', ({ timeToRunOn, timeFromZero }) => timeToRunOn && !timeFromZero],
  ['restarted', ({ clockKept }) => clockKept],
];

/**
 * The one place that decides whether a device has restarted, and so how much it has counted. Rules out the
 * conclusions that the report contradicts, and picks among the rest.
 */
export function judge(evidence: Evidence): Verdict {
  const { lastAccepted, unconfirmed, report, rules } = evidence;
  const signs = signsIn(evidence);
  const conclusion = conclusionFrom(signs, evidence);
  if (!signs.announced && !isCredible(conclusion, signs, evidence)) return garbled(evidence);

  const unconfirmedBeforeRestart = (id: string): number | undefined =>
    signs.announced ? unconfirmed.counts[id]?.raw : undefined;
  const tallies =
    conclusion === 'restarted'
      ? mapValues(lastAccepted.tallies, (accepted, id) => zeroed(accepted, unconfirmedBeforeRestart(id)))
      : { ...lastAccepted.tallies };
  const settled = {
    ...evidence,
    lastAccepted: { ...lastAccepted, tallies },
    unconfirmed: signs.announced ? { counts: {} } : unconfirmed,
  };
  const steps: Verdict['steps'] = {};
  const stillUnconfirmed = { ...settled.unconfirmed.counts };
  for (const [id, raw] of Object.entries(report.counts)) {
    const step = stepOf(settled, id, raw, conclusion === 'either' || conclusion === 'another_board');
    if (step) {
      steps[id] = step;
      tallies[id] = step.accepted;
      delete stillUnconfirmed[id];
    } else stillUnconfirmed[id] = { raw, at: report.at };
  }

  const id = report.booted && lastAccepted.message ? 0 : report.messageId;
  const idBefore = report.booted ? 0 : conclusion === 'ran_on' ? lastAccepted.message?.id : unconfirmed.message?.id;
  const message = id === undefined ? lastAccepted.message : { id, idBefore, at: report.at, pace: rules.pace };
  const clockSet = report.clockSet ?? lastAccepted.clockSet;
  return { conclusion, lastAccepted: { tallies, message, clockSet }, unconfirmed: { counts: stillUnconfirmed }, steps };
}

function conclusionFrom(signs: Signs, { lastAccepted }: Evidence): Exclude<Conclusion, 'garbled'> {
  const ruledOut = new Set(PROOFS.filter(([, when]) => when(signs)).map(([conclusion]) => conclusion));
  if (ruledOut.size === 2) return 'another_board';
  const [rejected] = ruledOut.size === 1 ? ruledOut : (HINTS.find(([, when]) => when(signs)) ?? []);
  if (!rejected) return signs.timeToRunOn || signs.timeFromZero ? 'either' : 'another_board';
  if (rejected === 'restarted') return 'ran_on';
  // No earlier message confirms the very first id, so that id may be the garbled one.
  const onFirstIdAlone = signs.ids && !signs.gap && lastAccepted.message?.idBefore === undefined && !signs.fell;
  return onFirstIdAlone ? 'either' : 'restarted';
}

/** One garbled character can fake one sign, so a surprising conclusion needs two signs, or a second report. */
function isCredible(conclusion: Conclusion, signs: Signs, evidence: Evidence): boolean {
  const { ids, gap, fell, relays, smallSteps } = signs;
  const { lastAccepted, unconfirmed, report } = evidence;
  const counts = Object.entries(report.counts);
  const anyLower = counts.some(([id, raw]) => raw < (lastAccepted.tallies[id]?.latest.raw ?? 0));
  const idIsExpected = !ids || (gap ? ids.matchClock : ids.possible.ranOn);
  if (conclusion === 'ran_on' && idIsExpected) return true;
  if (conclusion === 'either' && idIsExpected && smallSteps && !anyLower && (!ids || relays !== 'unread')) return true;
  if (conclusion === 'restarted' && ids?.fell && (fell || relays === 'dropped')) return true;
  // A restart concerns every counter, so one alone cannot show it.
  if (report.partial && anyLower) return false;

  const idIsConfirmed =
    !ids ||
    unconfirmed.alreadyConfirmed ||
    (unconfirmed.message !== undefined && continues(unconfirmed.message, evidence));
  const isSettled = ([id, raw]: [string, number]): boolean => {
    const latest = lastAccepted.tallies[id]?.latest;
    return !latest || isConfirmed(evidence, id, raw) || (raw >= latest.raw && follows(evidence, latest, raw));
  };
  return idIsConfirmed && counts.every(isSettled);
}

function garbled({ lastAccepted, unconfirmed, report }: Evidence): Verdict {
  const { counts, messageId, at } = report;
  return {
    conclusion: 'garbled',
    lastAccepted,
    steps: {},
    unconfirmed: {
      counts: { ...unconfirmed.counts, ...mapValues(counts, (raw) => ({ raw, at })) },
      message: messageId === undefined ? undefined : { id: messageId, at },
    },
  };
}

function signsIn(evidence: Evidence): Signs {
  const { lastAccepted, report } = evidence;
  const known = Object.entries(report.counts).flatMap(([id, raw]) => {
    const accepted = lastAccepted.tallies[id];
    return accepted ? [{ id, raw, ...accepted }] : [];
  });
  const lastSeen = lastAccepted.message ? [lastAccepted.message.at] : known.map(({ latest }) => latest.at);
  return {
    announced: report.booted === true || (lastAccepted.clockSet === true && report.clockSet === false),
    ids: weighIds(evidence),
    relays: report.relays,
    gap: lastSeen.length === 0 || lastSeen.some((moment) => isGap(moment, report.at)),
    clockKept: lastAccepted.clockSet === true && report.clockSet === true,
    smallSteps: known.every(({ latest, raw }) => follows(evidence, latest, raw)),
    fell: known.some(({ latest, confirmed, raw }) => raw < latest.raw && raw < confirmed.raw),
    oneStoodStill: known.some(({ latest, raw }) => raw === latest.raw && raw >= LEAST_DISTINCTIVE_COUNT),
    timeToRunOn: known.every(({ id, raw }) => hadTime(evidence, id, raw, false)),
    timeFromZero: known.every(({ id, raw }) => hadTime(evidence, id, raw, true)),
  };
}

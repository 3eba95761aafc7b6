import { mapValues } from '../common/index.ts';
import type { Case, Doubts, Trail } from './facts.ts';
import { continues, type IdEvidence, weighIds } from './message-ids.ts';
import { follows, hadTime, isGap, isSeconded, type Step, stepOf, zeroed } from './steps.ts';

export type { Step } from './steps.ts';

/** A counter that stands at so few pulses may well stand there again after a restart. */
const LEAST_TELLING_COUNT = 3;

/** What has happened to a device since it was last believed. */
export type Story =
  | 'ran_on' // its counters and ids may have wrapped on the way
  | 'restarted'
  | 'either' // both fit, so each counter takes the one with fewer pulses
  | 'another_board' // neither fits
  | 'garbled'; // a surprise on one message's word: the next one tells

export interface Verdict {
  story: Story;
  trail: Trail;
  doubts: Doubts;
  /** Of the counters that were believed. */
  steps: Record<string, Step>;
}

type Candidate = 'ran_on' | 'restarted';

/** The facts, boiled down. */
interface Signs {
  announced: boolean;
  ids: IdEvidence | undefined;
  relays: Case['sighting']['relays'];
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

type Evidence = [strikes: Candidate, when: (signs: Signs) => boolean | undefined];

/** What cannot be otherwise. */
const PROOFS: Evidence[] = [
  ['ran_on', ({ announced }) => announced],
  ['ran_on', ({ ids }) => ids && !ids.possible.ranOn],
  ['restarted', ({ ids }) => ids && !ids.possible.restarted],
];

/** What could mislead, the strongest first. The first that applies decides. docs/totals.md has the same rows. */
const HINTS: Evidence[] = [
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
 * The one place that decides whether a device has restarted, and so how much it has counted. It lists the stories,
 * strikes those that the facts refute, and picks among the rest.
 */
export function judge(at: Case): Verdict {
  const { trail, doubts, sighting, rules } = at;
  const signs = signsIn(at);
  const story = storyOf(signs, at);
  if (!signs.announced && !isCredible(story, signs, at)) return garbled(at);

  const doubtedBeforeRestart = (id: string): number | undefined =>
    signs.announced ? doubts.counts[id]?.raw : undefined;
  const tallies =
    story === 'restarted'
      ? mapValues(trail.tallies, (tally, id) => zeroed(tally, doubtedBeforeRestart(id)))
      : { ...trail.tallies };
  const settled = { ...at, trail: { ...trail, tallies }, doubts: signs.announced ? { counts: {} } : doubts };
  const steps: Verdict['steps'] = {};
  const stillDoubted = { ...settled.doubts.counts };
  for (const [id, raw] of Object.entries(sighting.counts)) {
    const step = stepOf(settled, id, raw, story === 'either' || story === 'another_board');
    if (step) {
      steps[id] = step;
      tallies[id] = step.tally;
      delete stillDoubted[id];
    } else stillDoubted[id] = { raw, at: sighting.at };
  }

  const id = sighting.booted && trail.message ? 0 : sighting.messageId;
  const idBefore = sighting.booted ? 0 : story === 'ran_on' ? trail.message?.id : doubts.message?.id;
  const message = id === undefined ? trail.message : { id, idBefore, at: sighting.at, pace: rules.pace };
  const clockSet = sighting.clockSet ?? trail.clockSet;
  return { story, trail: { tallies, message, clockSet }, doubts: { counts: stillDoubted }, steps };
}

function storyOf(signs: Signs, { trail }: Case): Exclude<Story, 'garbled'> {
  const struck = new Set(PROOFS.filter(([, when]) => when(signs)).map(([story]) => story));
  if (struck.size === 2) return 'another_board';
  const [loser] = struck.size === 1 ? struck : (HINTS.find(([, when]) => when(signs)) ?? []);
  if (!loser) return signs.timeToRunOn || signs.timeFromZero ? 'either' : 'another_board';
  if (loser === 'restarted') return 'ran_on';
  // The very first id stands on one message's word, and may be the garbled one.
  const onFirstIdAlone = signs.ids && !signs.gap && trail.message?.idBefore === undefined && !signs.fell;
  return onFirstIdAlone ? 'either' : 'restarted';
}

/** One garbled character makes one sign. So a story stands if it is no surprise, has two signs, or is told twice. */
function isCredible(story: Story, signs: Signs, at: Case): boolean {
  const { ids, gap, fell, relays, smallSteps } = signs;
  const { trail, doubts, sighting } = at;
  const counts = Object.entries(sighting.counts);
  const anyLower = counts.some(([id, raw]) => raw < (trail.tallies[id]?.latest.raw ?? 0));
  const idIsPlain = !ids || (gap ? ids.matchClock : ids.possible.ranOn);
  if (story === 'ran_on' && idIsPlain) return true;
  if (story === 'either' && idIsPlain && smallSteps && !anyLower && (!ids || relays !== 'unread')) return true;
  if (story === 'restarted' && ids?.fell && (fell || relays === 'dropped')) return true;
  // A restart concerns every counter, so one alone cannot show it.
  if (sighting.partial && anyLower) return false;

  const idIsSeconded = !ids || doubts.waived || (doubts.message !== undefined && continues(doubts.message, at));
  const isSettled = ([id, raw]: [string, number]): boolean => {
    const latest = trail.tallies[id]?.latest;
    return !latest || isSeconded(at, id, raw) || (raw >= latest.raw && follows(at, latest, raw));
  };
  return idIsSeconded && counts.every(isSettled);
}

function garbled({ trail, doubts, sighting }: Case): Verdict {
  const { counts, messageId, at } = sighting;
  return {
    story: 'garbled',
    trail,
    steps: {},
    doubts: {
      counts: { ...doubts.counts, ...mapValues(counts, (raw) => ({ raw, at })) },
      message: messageId === undefined ? undefined : { id: messageId, at },
    },
  };
}

function signsIn(at: Case): Signs {
  const { trail, sighting } = at;
  const known = Object.entries(sighting.counts).flatMap(([id, raw]) => {
    const tally = trail.tallies[id];
    return tally ? [{ id, raw, ...tally }] : [];
  });
  const lastSeen = trail.message ? [trail.message.at] : known.map(({ latest }) => latest.at);
  return {
    announced: sighting.booted === true || (trail.clockSet === true && sighting.clockSet === false),
    ids: weighIds(at),
    relays: sighting.relays,
    gap: lastSeen.length === 0 || lastSeen.some((moment) => isGap(moment, sighting.at)),
    clockKept: trail.clockSet === true && sighting.clockSet === true,
    smallSteps: known.every(({ latest, raw }) => follows(at, latest, raw)),
    fell: known.some(({ latest, confirmed, raw }) => raw < latest.raw && raw < confirmed.raw),
    oneStoodStill: known.some(({ latest, raw }) => raw === latest.raw && raw >= LEAST_TELLING_COUNT),
    timeToRunOn: known.every(({ id, raw }) => hadTime(at, id, raw, false)),
    timeFromZero: known.every(({ id, raw }) => hadTime(at, id, raw, true)),
  };
}

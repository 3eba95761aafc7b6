import { HOUR_MS } from '../common/index.ts';
import {
  type CounterGap,
  EXPLANATIONS,
  type Explanation,
  fits,
  type Gap,
  msForInput,
  pulsesUnder,
  timeBetween,
  usualPulses,
} from './gap.ts';
import { type IdEvidence, weighIds } from './message-ids.ts';

/** A count below this may well be reached again after a restart, so finding it unchanged shows nothing. */
const LEAST_DISTINCTIVE_COUNT = 3;
/** A count that was this high, and has not fallen, speaks against a restart. */
export const LEAST_ESTABLISHED_COUNT = 20;

/** Whether the board ran on or restarted, and what may be booked for that. */
export interface Finding {
  /** `either`: both fit equally well. `another_board`: neither fits. */
  conclusion: Explanation | 'either' | 'another_board';
  /** With `smaller`, each counter books the smaller of its two steps. */
  books: Explanation | 'smaller';
  /** A hint favours this explanation, and may not choose it. What it would add is held. */
  holdsFor?: Explanation;
}

/** A counter's step by a finding, and the most that the step may really have been. */
export interface StepRange {
  kind: 'caught_up' | 'corrected' | 'from_zero' | 'jumped';
  sure: number;
  most: number;
}

/**
 * Proof may choose either explanation. A hint may choose only the one with the smaller step. Proof is a boot banner, a
 * board that was heard all the while, a monitor's clock that is still set, or message ids that fit only one explanation.
 */
export function findingOn(gap: Gap, ids: IdEvidence | undefined = weighIds(gap)): Finding {
  if (gap.steppedBack) {
    const mayBeFromZero = Object.values(gap.counters).every((counter) => fits(gap, counter, counter.restarted));
    return { conclusion: 'restarted', books: 'ran_on', holdsFor: mayBeFromZero ? 'restarted' : undefined };
  }
  const possible = EXPLANATIONS.filter((explanation) => ids?.possible[explanation] ?? true);
  const proven = gap.announced ? 'restarted' : possible.length === 1 ? possible[0] : provenToRunOn(gap, possible);
  if (proven) return { conclusion: proven, books: proven };

  const hint = hintIn(gap, ids);
  const isTooLarge = EXPLANATIONS.every((explanation) => inputsLackMs(gap, explanation) > 0);
  const conclusion = possible.length === 0 || isTooLarge ? 'another_board' : (hint ?? 'either');
  const favoured = hint ?? 'ran_on';
  const isSmaller = EXPLANATIONS.every((other) => pulsesUnder(gap, favoured) <= pulsesUnder(gap, other));
  // Ids that fall may have wrapped, as may a count. On a board without ids, a fall is the stronger sign.
  const speaksAgainst = ids ? (ids.fitPowerCut ? stoodStill : hasKeptItsCount) : hasBarelyMoved;
  const contradicted = favoured === 'restarted' && Object.values(gap.counters).some(speaksAgainst);
  if (!isSmaller || contradicted) return { conclusion, books: 'smaller', holdsFor: favoured };
  return { conclusion, books: isTooLarge ? 'smaller' : favoured };
}

export function stepBy(finding: Finding, gap: Gap, id: string): StepRange {
  const { books, holdsFor } = finding;
  const counter = gap.counters[id] as CounterGap;
  const { ran_on: ranOn, restarted, fellBy = 0 } = counter;
  const hasNotWrapped = gap.steppedBack || (inputLacksMs(gap, counter, 'ran_on') > 0 && !gap.neverHolds);
  if (books === 'ran_on' && fellBy > 0 && hasNotWrapped) {
    // Counting goes on from the new value. A count that has lost most of itself may have been set to 0 alone.
    const mayBeFromZero = holdsFor || (restarted < fellBy && fits(gap, counter, restarted));
    return { kind: 'jumped', sure: 0, most: mayBeFromZero ? restarted : 0 };
  }
  const sure = books === 'smaller' ? Math.min(ranOn, restarted) : counter[books];
  const isStillOpen = (each: Explanation): boolean =>
    holdsFor !== undefined && (pulsesUnder(gap, each) <= pulsesUnder(gap, holdsFor) || inputsLackMs(gap, each) === 0);
  const stillOpen = EXPLANATIONS.filter(isStillOpen).map((each) => counter[each]);
  const kind = sure < 0 ? 'corrected' : books === 'smaller' && sure < ranOn ? 'from_zero' : 'caught_up';
  return { kind, sure, most: Math.max(sure, ...stillOpen, withUnseenLaps(finding, gap, counter) ?? sure) };
}

/** The step, if the meter's usual use says that the counter has gone all the way round. One that stands still has not. */
function withUnseenLaps({ conclusion }: Finding, gap: Gap, counter: CounterGap): number | undefined {
  const laps = Math.round((usualPulses(gap, counter) - counter.ran_on) / gap.modulus);
  const mayHaveRunOn = conclusion === 'ran_on' || conclusion === 'either';
  return mayHaveRunOn && laps > 0 && counter.ran_on !== 0 ? counter.ran_on + laps * gap.modulus : undefined;
}

function provenToRunOn(gap: Gap, possible: Explanation[]): Explanation | undefined {
  // Somebody else may have set the clock after a restart. That is likelier than a step of nearly a whole lap.
  const isNearlyALap = Object.values(gap.counters).some(({ ran_on: ranOn }) => ranOn > 0.75 * gap.modulus);
  const isShown = gap.steady || (gap.clockKept && inputsLackMs(gap, 'ran_on') === 0 && !isNearlyALap);
  return isShown && possible.includes('ran_on') ? 'ran_on' : undefined;
}

/** The explanation that needs less time beyond what the clock shows. If neither needs any, signs of a restart decide. */
function hintIn(gap: Gap, ids: IdEvidence | undefined): Explanation | undefined {
  if (gap.relays === 'held') return 'ran_on';
  const lacksMs = (each: Explanation): number => Math.max(inputsLackMs(gap, each), ids?.lacksMs[each] ?? 0);
  const hasLostSettings = gap.lostSettings && !Object.values(gap.counters).some(stoodStill);
  if (lacksMs('ran_on') < lacksMs('restarted')) return 'ran_on';
  if (lacksMs('restarted') < lacksMs('ran_on') || gap.relays === 'dropped' || hasLostSettings) return 'restarted';
  const isMostOfALap = (counter: CounterGap): boolean => counter.ran_on > gap.modulus / 2;
  if (!gap.ids || !ids) return Object.values(gap.counters).some(isMostOfALap) ? 'restarted' : undefined;
  const { ms, proven } = timeBetween(gap.ids.from, gap.to);
  const idsFallShort = !ids.matchClock && proven;
  const counters = Object.values(gap.counters);
  // The longer the gap, the more ids match the clock by chance.
  const idsHaveWrapped = proven && ms < HOUR_MS && ids.matchClock && counters.some(hasKeptItsCount);
  const anyFell = (gap.ids.fell && !idsHaveWrapped) || counters.some((counter) => counter.ran_on > counter.restarted);
  return idsFallShort || (ids.fitPowerCut && anyFell) ? 'restarted' : undefined;
}

function inputsLackMs(gap: Gap, explanation: Explanation): number {
  return Math.max(0, ...Object.values(gap.counters).map((counter) => inputLacksMs(gap, counter, explanation)));
}

/** How much more time the input would have needed, at its top rate. */
function inputLacksMs(gap: Gap, counter: CounterGap, explanation: Explanation): number {
  return (counter[explanation] * 1000) / gap.inputLimit - msForInput(gap, counter.from);
}

function stoodStill({ ran_on: ranOn, restarted }: CounterGap): boolean {
  return ranOn === 0 && restarted >= LEAST_DISTINCTIVE_COUNT;
}

function hasBarelyMoved(counter: CounterGap): boolean {
  return stoodStill(counter) || (hasKeptItsCount(counter) && counter.ran_on <= counter.restarted / 10);
}

function hasKeptItsCount(counter: CounterGap): boolean {
  return stoodStill(counter) || counter.restarted - counter.ran_on >= LEAST_ESTABLISHED_COUNT;
}

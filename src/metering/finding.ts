import { elapsedBetween } from '../common/index.ts';
import { type CounterGap, EXPLANATIONS, type Explanation, type Gap, msForStep, pulsesUnder } from './gap.ts';
import { type IdEvidence, weighIds } from './message-ids.ts';

/** A count below this may well be reached again after a restart, so finding it unchanged shows nothing. */
const LEAST_DISTINCTIVE_COUNT = 3;

/** Whether the board ran on or restarted, and what may be booked for that. */
export interface Finding {
  /** `either`: both fit equally well. `another_board`: neither fits. */
  conclusion: Explanation | 'either' | 'another_board';
  /** With `smaller`, each counter books the smaller of its two steps. */
  books: Explanation | 'smaller';
  /** A hint favours this explanation, and may not choose it. What it would add is held. */
  holdsFor?: Explanation;
}

/**
 * Proof may choose either explanation. A hint may choose only the one with the smaller step. Proof is a boot banner, a
 * board that was heard all the while, a monitor's clock that is still set, or message ids that fit only one explanation.
 */
export function findingOn(gap: Gap, ids: IdEvidence | undefined = weighIds(gap)): Finding {
  const possible = EXPLANATIONS.filter((explanation) => ids?.possible[explanation] ?? true);
  const proven = gap.announced ? 'restarted' : possible.length === 1 ? possible[0] : provenToRunOn(gap, possible);
  if (proven) return { conclusion: proven, books: proven };

  const hint = hintIn(gap, ids);
  const isTooLarge = EXPLANATIONS.every((explanation) => inputsLackMs(gap, explanation) > 0);
  const conclusion = possible.length === 0 || isTooLarge ? 'another_board' : (hint ?? 'either');
  const favoured = hint ?? 'ran_on';
  const isSmaller = EXPLANATIONS.every((other) => pulsesUnder(gap, favoured) <= pulsesUnder(gap, other));
  const contradicted = favoured === 'restarted' && Object.values(gap.counters).some(stoodStill);
  if (!isSmaller || contradicted) return { conclusion, books: 'smaller', holdsFor: favoured };
  return { conclusion, books: isTooLarge ? 'smaller' : favoured };
}

/** A counter's step by the finding, and the most that the step may really have been. */
export function stepBy({ books, holdsFor }: Finding, gap: Gap, id: string): { sure: number; most: number } {
  const counter = gap.counters[id] as CounterGap;
  const sure = books === 'smaller' ? Math.min(counter.ran_on, counter.restarted) : counter[books];
  if (!holdsFor) return { sure, most: sure };
  const isStillOpen = (each: Explanation): boolean =>
    pulsesUnder(gap, each) <= pulsesUnder(gap, holdsFor) || inputsLackMs(gap, each) === 0;
  return { sure, most: Math.max(...EXPLANATIONS.filter(isStillOpen).map((each) => counter[each])) };
}

function provenToRunOn(gap: Gap, possible: Explanation[]): Explanation | undefined {
  const isShown = gap.steady || (gap.clockKept && inputsLackMs(gap, 'ran_on') === 0);
  return isShown && possible.includes('ran_on') ? 'ran_on' : undefined;
}

/** The explanation that needs less time beyond what the clock shows. If neither needs any, signs of a restart decide. */
function hintIn(gap: Gap, ids: IdEvidence | undefined): Explanation | undefined {
  if (gap.relays === 'held') return 'ran_on';
  const lacksMs = (each: Explanation): number => Math.max(inputsLackMs(gap, each), ids?.lacksMs[each] ?? 0);
  if (lacksMs('ran_on') < lacksMs('restarted')) return 'ran_on';
  if (lacksMs('restarted') < lacksMs('ran_on') || gap.relays === 'dropped') return 'restarted';
  const isMostOfALap = (counter: CounterGap): boolean => counter.ran_on > gap.modulus / 2;
  if (!gap.ids || !ids) return Object.values(gap.counters).some(isMostOfALap) ? 'restarted' : undefined;
  const idsFallShort = !ids.matchClock && elapsedBetween(gap.ids.from, gap.to).proven;
  const anyFell = gap.ids.fell || Object.values(gap.counters).some((counter) => counter.ran_on > counter.restarted);
  return idsFallShort || (ids.fitPowerCut && anyFell) ? 'restarted' : undefined;
}

/** How much more time the inputs would have needed, at their top rate. */
function inputsLackMs(gap: Gap, explanation: Explanation): number {
  const lacksMs = (counter: CounterGap): number =>
    (counter[explanation] * 1000) / gap.inputLimit - msForStep(gap, counter.from);
  return Math.max(0, ...Object.values(gap.counters).map(lacksMs));
}

function stoodStill({ ran_on: ranOn, restarted }: CounterGap): boolean {
  return ranOn === 0 && restarted >= LEAST_DISTINCTIVE_COUNT;
}

import { mapValues, sum } from '../common/index.ts';
import { isAnotherBoard } from './boards.ts';
import { judge } from './judge.ts';
import { ALREADY_CONFIRMED, type LastAccepted, type Rules, type TimedReport } from './report.ts';

/**
 * How well a report fits the last accepted state of another device of the same kind, compared with its own.
 * `exactly` means that the counts are just those at which the other device was left.
 */
export function fitsOther(
  own: LastAccepted,
  other: LastAccepted,
  report: TimedReport,
  rules: Rules,
): 'no' | 'better' | 'exactly' {
  // A board's own id decides, unless both devices have the same one, as clones may.
  if (isAnotherBoard(own, other.board)) return report.board === other.board ? 'exactly' : 'no';
  const isTelling = (id: string): boolean =>
    id in other.tallies && ![report.perLine, report.unproven].some((ids) => ids?.includes(id));
  const shown = Object.fromEntries(Object.entries(report.counts).filter(([id]) => isTelling(id)));
  if (Object.keys(shown).length === 0) return 'no';
  const { conclusion, steps } = judge({ lastAccepted: other, unconfirmed: ALREADY_CONFIRMED, report, rules });
  const counts = mapValues(shown, (raw, id) => steps[id]?.accepted.latest.raw ?? raw);
  const goesOn = Object.values(steps).every(
    ({ kind }) => kind === 'followed' || kind === 'caught_up' || kind === 'first',
  );
  if (!goesOn || (conclusion !== 'ran_on' && conclusion !== 'either')) return 'no';
  const distance = distanceFrom(other, counts);
  if (distance >= distanceFrom(own, counts)) return 'no';
  return distance === 0 && sum(Object.values(counts)) > 0 ? 'exactly' : 'better';
}

/** The pulses between the accepted counts and these. A lower count is measured down to 0 and up again. */
function distanceFrom({ tallies }: LastAccepted, counts: TimedReport['counts']): number {
  return sum(
    Object.entries(counts).map(([id, raw]) => {
      const before = tallies[id]?.latest.raw ?? raw;
      return raw >= before ? raw - before : raw + before;
    }),
  );
}

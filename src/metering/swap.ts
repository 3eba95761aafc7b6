import { sum } from '../common/index.ts';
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
  const ids = Object.keys(report.counts).filter((id) => id in other.tallies && !report.perLine?.includes(id));
  if (ids.length === 0) return 'no';
  // A count that is yet to prove itself tells the boards apart all the same.
  const evidence = { lastAccepted: other, unconfirmed: ALREADY_CONFIRMED, report: { ...report, unproven: [] }, rules };
  const { conclusion, steps } = judge(evidence);
  const counts = Object.fromEntries(
    ids.map((id) => [id, steps[id]?.accepted.latest.raw ?? (report.counts[id] as number)]),
  );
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

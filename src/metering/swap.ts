import { sum } from '../common/index.ts';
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
  if (Object.keys(other.tallies).length === 0) return 'no';
  const { conclusion, steps } = judge({ lastAccepted: other, unconfirmed: ALREADY_CONFIRMED, report, rules });
  const goesOn = Object.values(steps).every(
    ({ kind }) => kind === 'followed' || kind === 'caught_up' || kind === 'first',
  );
  if (!goesOn || (conclusion !== 'ran_on' && conclusion !== 'either')) return 'no';
  const distance = distanceFrom(other, report);
  if (distance >= distanceFrom(own, report)) return 'no';
  return distance === 0 && sum(Object.values(report.counts)) > 0 ? 'exactly' : 'better';
}

/** The pulses between the accepted counts and the report. A lower count is measured down to 0 and up again. */
function distanceFrom({ tallies }: LastAccepted, { counts }: TimedReport): number {
  return sum(
    Object.entries(counts).map(([id, raw]) => {
      const before = tallies[id]?.latest.raw ?? raw;
      return raw >= before ? raw - before : raw + before;
    }),
  );
}

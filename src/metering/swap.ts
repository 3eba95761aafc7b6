import { sum } from '../common/index.ts';
import type { Rules, Sighting, Trail } from './facts.ts';
import { judge } from './judge.ts';

/**
 * How well a sighting fits the trail of another device of the same kind, beside its own. `exactly` is a board that
 * stands just where the other one was left.
 */
export function fitsOther(own: Trail, other: Trail, sighting: Sighting, rules: Rules): 'no' | 'better' | 'exactly' {
  if (Object.keys(other.tallies).length === 0) return 'no';
  const { story, steps } = judge({ trail: other, doubts: { counts: {}, waived: true }, sighting, rules });
  const goesOn = Object.values(steps).every(
    ({ kind }) => kind === 'followed' || kind === 'caught_up' || kind === 'first',
  );
  if (!goesOn || (story !== 'ran_on' && story !== 'either')) return 'no';
  const distance = distanceFrom(other, sighting);
  if (distance >= distanceFrom(own, sighting)) return 'no';
  return distance === 0 && sum(Object.values(sighting.counts)) > 0 ? 'exactly' : 'better';
}

/** A counter that is lower has gone all the way down, and up again. */
function distanceFrom({ tallies }: Trail, { counts }: Sighting): number {
  return sum(
    Object.entries(counts).map(([id, raw]) => {
      const before = tallies[id]?.latest.raw ?? raw;
      return raw >= before ? raw - before : raw + before;
    }),
  );
}

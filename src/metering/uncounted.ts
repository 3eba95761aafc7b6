import { sum } from '../common/index.ts';
import { type Gap, pulsesUnder, timeBetween, usualPulses } from './gap.ts';
import type { Ledger } from './ledger.ts';
import { gapStartIn } from './record/dating.ts';
import { LONGEST_UNMARKED_MS, mark } from './record/marks.ts';
import { seriesIdsOf, seriesOf } from './record/series.ts';
import { firstOf } from './record/use-record.ts';
import { ENERGY, isGap } from './report.ts';
import type { Conclusion } from './steps.ts';

/** A board that has counted less than this share of a usual use of so many pulses was most likely off. */
const IDLE = { share: 0.1, ofLeastPulses: 100 };

/** Marks a gap in which the board may have had no power, in place of that open gap's earlier mark. Tells whether the mark is new. */
export function markIfUncounted(
  ledger: Ledger,
  gap: Gap,
  conclusion: Conclusion,
  openGap: string | undefined,
): boolean {
  const { from, to } = gap;
  const { tallies } = ledger.trail;
  const wasOff = mayBeUncounted(gap, conclusion);
  let isNew = false;
  for (const id of wasOff || openGap ? seriesIdsOf(ledger) : (gap.missed ?? [])) {
    const isMarked = from !== undefined && (wasOff || (gap.missed?.includes(id) && mayBeLong(gap)));
    const { record } = seriesOf(ledger, id) ?? {};
    const earlier = record?.marks?.find((span) => openGap && span.openGap === openGap);
    if (record && earlier) record.marks = record.marks?.filter((span) => span !== earlier);
    if (!record || !isMarked) continue;
    const isReadSince = !isGap((tallies[id] ?? tallies[ENERGY])?.latest.at, to) && from.wallMs >= firstOf(record)[0];
    const fromMs = earlier?.fromMs ?? (isReadSince ? from.wallMs : gapStartIn(record, from.wallMs));
    mark(record, { fromMs, toMs: to.wallMs, openGap: to.synced ? undefined : openGap });
    isNew ||= !earlier;
  }
  return isNew;
}

function isLong({ from, to }: Gap): boolean {
  return Math.max(timeBetween(from, to).ms, to.wallMs - (from?.wallMs ?? 0)) > LONGEST_UNMARKED_MS;
}

/** After a power cut, a Pi's clock goes on from where it stopped. */
function mayBeLong(gap: Gap): boolean {
  return isLong(gap) || !(timeBetween(gap.from, gap.to).proven || gap.to.synced);
}

function mayBeUncounted(gap: Gap, conclusion: Conclusion): boolean {
  const counters = Object.values(gap.counters);
  const beginsAgain = conclusion === 'either' && counters.some(({ fellBy }) => fellBy);
  if (conclusion === 'restarted' || beginsAgain || gap.replaced) return mayBeLong(gap);
  const usual = sum(counters.map((counter) => usualPulses(gap, counter)));
  const wasIdle = usual >= IDLE.ofLeastPulses && pulsesUnder(gap, 'ran_on') < IDLE.share * usual;
  return isLong(gap) && (conclusion === 'another_board' || (gap.mayHidePowerCut === true && wasIdle));
}

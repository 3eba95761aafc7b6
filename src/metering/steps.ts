import { clamp, DAY_MS, elapsedBetween, stepBetween } from '../common/index.ts';
import { type Case, ENERGY, type Mark, type Moment, type Tally } from './facts.ts';

/** Messages bunch up in buffers, so no step is judged as if it had less time than this. */
const LEAST_TIME_MS = 10_000;
/** What would take the input longer than this is never believed on one message's word. */
const LONGEST_TRUSTED_MS = 60_000;
/** After a boot, a Pi's clock is behind until it is set. */
export const LEAST_GAP_MS = 600_000;

/** How one counter got from its last believed value to the new one. */
export interface Step {
  kind:
    | 'first'
    | 'followed' // an ordinary step
    | 'caught_up' // a long step, confirmed
    | 'corrected' // the previous reading was garbled
    | 'from_zero' // a restart explains it with the fewest pulses
    | 'jumped' // impossible, and not counted
    | 'held'; // too large for the time that the clock shows
  tally: Tally;
  held?: { pulses: number; lacksMs: number | null };
}

/** One way to the new value: from `mark`, by so many pulses. */
interface Way {
  kind: Step['kind'];
  mark: Mark;
  pulses: number;
}

export function isGap(from: Moment | undefined, to: Moment): boolean {
  return from?.watch !== to.watch || from.process !== to.process;
}

export function msBetween(from: Moment | undefined, to: Moment): number {
  return from ? elapsedBetween(from, to).ms : Number.POSITIVE_INFINITY;
}

/** Whether the value is a small enough step from `mark` to be believed at once. */
export function follows({ sighting, rules }: Case, mark: Pick<Mark, 'raw' | 'at'>, raw: number): boolean {
  const ms = clamp(msBetween(mark.at, sighting.at), LEAST_TIME_MS, LONGEST_TRUSTED_MS);
  return stepBetween(mark.raw, raw, rules.modulus) <= (rules.reportsEachPulse ? 1 : (rules.maxPerSecond * ms) / 1000);
}

/** Whether a doubted reading came before this one, and the two agree. */
export function isSeconded(at: Case, id: string, raw: number): boolean {
  const { doubts, sighting, rules } = at;
  const doubt = doubts.counts[id];
  if (doubts.waived || !doubt) return doubts.waived ?? false;
  if (follows(at, doubt, raw)) return true;
  // Reading all the counters takes a moment, and their single pulses are not reported meanwhile.
  const ms = Math.min(msBetween(doubt.at, sighting.at), 1000);
  return !sighting.partial && stepBetween(doubt.raw, raw, rules.modulus) <= (rules.maxPerSecond * ms) / 1000;
}

/** Whether the input had the time to count its way to `raw`, with a restart or without. */
export function hadTime(at: Case, id: string, raw: number, restarted: boolean): boolean {
  const tally = at.trail.tallies[id];
  return !tally || (restarted ? [fromZero(tally, raw)] : waysOn(at, tally, raw)).some((way) => fits(at, id, way));
}

/** Undefined while the value is in doubt. Of several ways that fit, the one with the fewest pulses wins. */
export function stepOf(at: Case, id: string, raw: number, mayHaveRestarted: boolean): Step | undefined {
  const { trail, doubts, sighting, rules } = at;
  const tally = trail.tallies[id];
  const markAt = (count: number): Mark => ({ raw, count, at: sighting.at });
  // A fall close to the top looks like a wrap, but a restart explains it with fewer pulses.
  const restartFits = tally !== undefined && mayHaveRestarted && raw < tally.latest.raw;
  if (tally && !restartFits && follows(at, tally.latest, raw)) {
    const { latest } = tally;
    const count = latest.count + stepBetween(latest.raw, raw, rules.modulus);
    return { kind: 'followed', tally: { latest: markAt(count), confirmed: latest } };
  }
  if (!tally && !rules.reportsEachPulse)
    return { kind: 'first', tally: { latest: markAt(raw), confirmed: { raw: 0, count: 0 } } };
  if (!isSeconded(at, id, raw)) return undefined;

  const doubt = doubts.counts[id] ?? { raw, at: sighting.at };
  const sinceDoubt = stepBetween(doubt.raw, raw, rules.modulus);
  const arriving = (kind: Step['kind'], count: number): Step => ({
    kind,
    tally: { latest: markAt(count), confirmed: { ...doubt, count: count - sinceDoubt } },
  });
  if (!tally) return arriving('first', raw);

  const ways = [...waysOn(at, tally, raw), ...(restartFits ? [fromZero(tally, raw)] : [])];
  ways.sort((a, b) => a.mark.count + a.pulses - (b.mark.count + b.pulses));
  const shortest = ways[0] as Way;
  const gap = isGap(tally.latest.at, sighting.at);
  // An accumulator has a checksum and a clock beside it, so across a gap its step stands.
  const way = ways.find((each) => fits(at, id, each)) ?? (gap && id === ENERGY ? shortest : undefined);
  if (way) return arriving(way.kind, way.mark.count + way.pulses);
  if (!gap) return arriving('jumped', tally.latest.count + sinceDoubt);

  const pulses = shortest.mark.count + shortest.pulses - tally.latest.count - sinceDoubt;
  const elapsed = elapsedBetween(tally.latest.at as Moment, sighting.at);
  const lacksMs = elapsed.certain ? null : Math.ceil((1000 * pulses) / rules.maxPerSecond - elapsed.ms);
  return { ...arriving('held', tally.latest.count + sinceDoubt), held: { pulses, lacksMs } };
}

/** The tally of a counter that is known to count from 0 again. */
export function zeroed({ latest, confirmed }: Tally, doubted: number | undefined): Tally {
  // No third reading will come to settle a doubt. Where it undoes the last step, the lower one wins.
  const undoes = doubted !== undefined && doubted >= confirmed.raw && doubted < latest.raw;
  const mark = { raw: 0, count: undoes ? latest.count - (latest.raw - doubted) : latest.count, at: latest.at };
  return { latest: mark, confirmed: mark };
}

function waysOn(at: Case, { latest, confirmed }: Tally, raw: number): Way[] {
  const from = (kind: Way['kind'], mark: Mark): Way => ({
    kind,
    mark,
    pulses: stepBetween(mark.raw, raw, at.rules.modulus),
  });
  // A first reading has no other before it. Blaming it for a fall is right only until a gap gives a restart its chance.
  const mayBlameLatest = confirmed.at !== undefined || confirmed.raw > 0 || !isGap(latest.at, at.sighting.at);
  // Nor must the blame open the way to a whole lap that the latest reading has ruled out.
  const corrects = mayBlameLatest && raw < latest.raw && (raw >= confirmed.raw || follows(at, confirmed, raw));
  const undoesWrap = latest.raw < confirmed.raw && raw >= confirmed.raw;
  return [from('caught_up', latest), ...(corrects || undoesWrap ? [from('corrected', confirmed)] : [])];
}

function fromZero({ latest }: Tally, raw: number): Way {
  return { kind: 'from_zero', mark: latest, pulses: raw };
}

function fits({ sighting, rules }: Case, id: string, { mark, pulses }: Way): boolean {
  const leastMs = !isGap(mark.at, sighting.at) ? LEAST_TIME_MS : id === ENERGY ? DAY_MS : LEAST_GAP_MS;
  return pulses <= (rules.maxPerSecond * Math.max(leastMs, msBetween(mark.at, sighting.at))) / 1000;
}

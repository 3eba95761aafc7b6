import { clamp, DAY_MS, elapsedBetween, stepBetween } from '../common/index.ts';
import { type AcceptedCounts, type Checkpoint, ENERGY, type Evidence, type Moment } from './report.ts';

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
  accepted: AcceptedCounts;
  held?: { pulses: number; lacksMs: number | null };
}

/** One way to the new value: from `mark`, by so many pulses. */
interface Way {
  kind: Step['kind'];
  checkpoint: Checkpoint;
  pulses: number;
}

export function isGap(from: Moment | undefined, to: Moment): boolean {
  return from?.watch !== to.watch || from.process !== to.process;
}

export function msBetween(from: Moment | undefined, to: Moment): number {
  return from ? elapsedBetween(from, to).ms : Number.POSITIVE_INFINITY;
}

/** Whether the value is a small enough step from `mark` to be believed at once. */
export function follows({ report, rules }: Evidence, checkpoint: Pick<Checkpoint, 'raw' | 'at'>, raw: number): boolean {
  const ms = clamp(msBetween(checkpoint.at, report.at), LEAST_TIME_MS, LONGEST_TRUSTED_MS);
  return (
    stepBetween(checkpoint.raw, raw, rules.modulus) <= (rules.reportsEachPulse ? 1 : (rules.maxPerSecond * ms) / 1000)
  );
}

/** Whether a doubted reading came before this one, and the two agree. */
export function isConfirmed(evidence: Evidence, id: string, raw: number): boolean {
  const { unconfirmed, report, rules } = evidence;
  const pending = unconfirmed.counts[id];
  if (unconfirmed.alreadyConfirmed || !pending) return unconfirmed.alreadyConfirmed ?? false;
  if (follows(evidence, pending, raw)) return true;
  // Reading all the counters takes a moment, and their single pulses are not reported meanwhile.
  const ms = Math.min(msBetween(pending.at, report.at), 1000);
  return !report.partial && stepBetween(pending.raw, raw, rules.modulus) <= (rules.maxPerSecond * ms) / 1000;
}

/** Whether the input had the time to count its way to `raw`, with a restart or without. */
export function hadTime(evidence: Evidence, id: string, raw: number, restarted: boolean): boolean {
  const accepted = evidence.lastAccepted.tallies[id];
  return (
    !accepted ||
    (restarted ? [fromZero(accepted, raw)] : waysOn(evidence, accepted, raw)).some((way) => fits(evidence, id, way))
  );
}

/** Undefined while the value is in doubt. Of several ways that fit, the one with the fewest pulses wins. */
export function stepOf(evidence: Evidence, id: string, raw: number, mayHaveRestarted: boolean): Step | undefined {
  const { lastAccepted, unconfirmed, report, rules } = evidence;
  const accepted = lastAccepted.tallies[id];
  const checkpointAt = (count: number): Checkpoint => ({ raw, count, at: report.at });
  // A fall close to the top looks like a wrap, but a restart explains it with fewer pulses.
  const restartFits = accepted !== undefined && mayHaveRestarted && raw < accepted.latest.raw;
  if (accepted && !restartFits && follows(evidence, accepted.latest, raw)) {
    const { latest } = accepted;
    const count = latest.count + stepBetween(latest.raw, raw, rules.modulus);
    return { kind: 'followed', accepted: { latest: checkpointAt(count), confirmed: latest } };
  }
  if (!accepted && !rules.reportsEachPulse)
    return { kind: 'first', accepted: { latest: checkpointAt(raw), confirmed: { raw: 0, count: 0 } } };
  if (!isConfirmed(evidence, id, raw)) return undefined;

  const pending = unconfirmed.counts[id] ?? { raw, at: report.at };
  const sincePending = stepBetween(pending.raw, raw, rules.modulus);
  const arriving = (kind: Step['kind'], count: number): Step => ({
    kind,
    accepted: { latest: checkpointAt(count), confirmed: { ...pending, count: count - sincePending } },
  });
  if (!accepted) return arriving('first', raw);

  const ways = [...waysOn(evidence, accepted, raw), ...(restartFits ? [fromZero(accepted, raw)] : [])];
  ways.sort((a, b) => a.checkpoint.count + a.pulses - (b.checkpoint.count + b.pulses));
  const shortest = ways[0] as Way;
  const gap = isGap(accepted.latest.at, report.at);
  // An accumulator has a checksum and a clock beside it, so across a gap its step stands.
  const way = ways.find((each) => fits(evidence, id, each)) ?? (gap && id === ENERGY ? shortest : undefined);
  if (way) return arriving(way.kind, way.checkpoint.count + way.pulses);
  if (!gap) return arriving('jumped', accepted.latest.count + sincePending);

  const pulses = shortest.checkpoint.count + shortest.pulses - accepted.latest.count - sincePending;
  const elapsed = elapsedBetween(accepted.latest.at as Moment, report.at);
  const lacksMs = elapsed.certain ? null : Math.ceil((1000 * pulses) / rules.maxPerSecond - elapsed.ms);
  return { ...arriving('held', accepted.latest.count + sincePending), held: { pulses, lacksMs } };
}

/** The tally of a counter that is known to count from 0 again. */
export function zeroed({ latest, confirmed }: AcceptedCounts, pending: number | undefined): AcceptedCounts {
  // No third reading will come to settle a doubt. Where it undoes the last step, the lower one wins.
  const undoes = pending !== undefined && pending >= confirmed.raw && pending < latest.raw;
  const checkpoint = { raw: 0, count: undoes ? latest.count - (latest.raw - pending) : latest.count, at: latest.at };
  return { latest: checkpoint, confirmed: checkpoint };
}

function waysOn(evidence: Evidence, { latest, confirmed }: AcceptedCounts, raw: number): Way[] {
  const from = (kind: Way['kind'], checkpoint: Checkpoint): Way => ({
    kind,
    checkpoint,
    pulses: stepBetween(checkpoint.raw, raw, evidence.rules.modulus),
  });
  // A first reading has no other before it. Blaming it for a fall is right only until a gap gives a restart its chance.
  const mayBlameLatest = confirmed.at !== undefined || confirmed.raw > 0 || !isGap(latest.at, evidence.report.at);
  // Nor must the blame open the way to a whole lap that the latest reading has ruled out.
  const corrects = mayBlameLatest && raw < latest.raw && (raw >= confirmed.raw || follows(evidence, confirmed, raw));
  const undoesWrap = latest.raw < confirmed.raw && raw >= confirmed.raw;
  return [from('caught_up', latest), ...(corrects || undoesWrap ? [from('corrected', confirmed)] : [])];
}

function fromZero({ latest }: AcceptedCounts, raw: number): Way {
  return { kind: 'from_zero', checkpoint: latest, pulses: raw };
}

function fits({ report, rules }: Evidence, id: string, { checkpoint, pulses }: Way): boolean {
  const leastMs = !isGap(checkpoint.at, report.at) ? LEAST_TIME_MS : id === ENERGY ? DAY_MS : LEAST_GAP_MS;
  return pulses <= (rules.maxPerSecond * Math.max(leastMs, msBetween(checkpoint.at, report.at))) / 1000;
}

import { clamp, DAY_MS, elapsedBetween, stepBetween } from '../common/index.ts';
import { type AcceptedCounts, type Checkpoint, ENERGY, type Evidence, type Moment } from './report.ts';

/** Messages bunch up in buffers, so no step is judged as if it had less time than this. */
const LEAST_TIME_MS = 10_000;
/** A step that would take the input longer than this always needs a second report. */
const LONGEST_TRUSTED_MS = 60_000;
/** After a boot, a Pi's clock is behind until it is set. */
export const LEAST_GAP_MS = 600_000;

/** How one counter got from its last accepted value to the new one. */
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

/** One explanation of the new value: so many pulses since `checkpoint`. */
interface PossibleStep {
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

/** Whether the value is a small enough step from `checkpoint` to be accepted at once. */
export function follows({ report, rules }: Evidence, checkpoint: Pick<Checkpoint, 'raw' | 'at'>, raw: number): boolean {
  const ms = clamp(msBetween(checkpoint.at, report.at), LEAST_TIME_MS, LONGEST_TRUSTED_MS);
  return (
    stepBetween(checkpoint.raw, raw, rules.modulus) <= (rules.reportsEachPulse ? 1 : (rules.maxPerSecond * ms) / 1000)
  );
}

/** Whether an unconfirmed reading came before this one, and the two agree. */
export function isConfirmed(evidence: Evidence, id: string, raw: number): boolean {
  const { unconfirmed, report, rules } = evidence;
  const pending = unconfirmed.counts[id];
  if (unconfirmed.alreadyConfirmed || !pending) return unconfirmed.alreadyConfirmed ?? false;
  if (follows(evidence, pending, raw)) return true;
  // Reading all the counters takes a moment, and their single pulses are not reported meanwhile.
  const ms = Math.min(msBetween(pending.at, report.at), 1000);
  return !report.partial && stepBetween(pending.raw, raw, rules.modulus) <= (rules.maxPerSecond * ms) / 1000;
}

/** Whether the input had the time to reach `raw`, with a restart or without. */
export function hadTime(evidence: Evidence, id: string, raw: number, restarted: boolean): boolean {
  const accepted = evidence.lastAccepted.tallies[id];
  return (
    !accepted ||
    (restarted ? [fromZero(accepted, raw)] : stepsWithoutRestart(evidence, accepted, raw)).some((candidate) =>
      fits(evidence, id, candidate),
    )
  );
}

/** Undefined while the value is unconfirmed. Of several steps that fit, the one with the fewest pulses wins. */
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
  const confirmedStep = (kind: Step['kind'], count: number): Step => ({
    kind,
    accepted: { latest: checkpointAt(count), confirmed: { ...pending, count: count - sincePending } },
  });
  if (!accepted) return confirmedStep('first', raw);

  const candidates = [
    ...stepsWithoutRestart(evidence, accepted, raw),
    ...(restartFits ? [fromZero(accepted, raw)] : []),
  ];
  candidates.sort((a, b) => a.checkpoint.count + a.pulses - (b.checkpoint.count + b.pulses));
  const shortest = candidates[0] as PossibleStep;
  const gap = isGap(accepted.latest.at, report.at);
  // The energy accumulator comes with a checksum and a clock, so its step across a gap is always accepted.
  const candidate =
    candidates.find((each) => fits(evidence, id, each)) ?? (gap && id === ENERGY ? shortest : undefined);
  if (candidate) return confirmedStep(candidate.kind, candidate.checkpoint.count + candidate.pulses);
  if (!gap) return confirmedStep('jumped', accepted.latest.count + sincePending);

  const pulses = shortest.checkpoint.count + shortest.pulses - accepted.latest.count - sincePending;
  const elapsed = elapsedBetween(accepted.latest.at as Moment, report.at);
  const lacksMs = elapsed.certain ? null : Math.ceil((1000 * pulses) / rules.maxPerSecond - elapsed.ms);
  return { ...confirmedStep('held', accepted.latest.count + sincePending), held: { pulses, lacksMs } };
}

/** The accepted counts of a counter that is known to count from 0 again. */
export function zeroed({ latest, confirmed }: AcceptedCounts, pending: number | undefined): AcceptedCounts {
  // No reading can confirm `pending` after a restart. If it undoes the last step, the lower count wins.
  const undoes = pending !== undefined && pending >= confirmed.raw && pending < latest.raw;
  const checkpoint = { raw: 0, count: undoes ? latest.count - (latest.raw - pending) : latest.count, at: latest.at };
  return { latest: checkpoint, confirmed: checkpoint };
}

function stepsWithoutRestart(evidence: Evidence, { latest, confirmed }: AcceptedCounts, raw: number): PossibleStep[] {
  const from = (kind: PossibleStep['kind'], checkpoint: Checkpoint): PossibleStep => ({
    kind,
    checkpoint,
    pulses: stepBetween(checkpoint.raw, raw, evidence.rules.modulus),
  });
  // A fall after a first reading may mean that the reading was garbled, but after a gap a restart explains it.
  const latestMayBeGarbled = confirmed.at !== undefined || confirmed.raw > 0 || !isGap(latest.at, evidence.report.at);
  // A correction must not add a whole wrap of the counter that the latest reading has ruled out.
  const corrects =
    latestMayBeGarbled && raw < latest.raw && (raw >= confirmed.raw || follows(evidence, confirmed, raw));
  const undoesWrap = latest.raw < confirmed.raw && raw >= confirmed.raw;
  return [from('caught_up', latest), ...(corrects || undoesWrap ? [from('corrected', confirmed)] : [])];
}

function fromZero({ latest }: AcceptedCounts, raw: number): PossibleStep {
  return { kind: 'from_zero', checkpoint: latest, pulses: raw };
}

function fits({ report, rules }: Evidence, id: string, { checkpoint, pulses }: PossibleStep): boolean {
  const leastMs = !isGap(checkpoint.at, report.at) ? LEAST_TIME_MS : id === ENERGY ? DAY_MS : LEAST_GAP_MS;
  return pulses <= (rules.maxPerSecond * Math.max(leastMs, msBetween(checkpoint.at, report.at))) / 1000;
}

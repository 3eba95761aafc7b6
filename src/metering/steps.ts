import { clamp, stepBetween } from '../common/index.ts';
import type { Finding } from './finding.ts';
import { type Gap, LEAST_TIME_MS, mostPulses, msBetween } from './gap.ts';
import {
  type AcceptedCounts,
  type Checkpoint,
  type Evidence,
  isGap,
  type LastAccepted,
  type Moment,
  type Unconfirmed,
} from './report.ts';

/** A step that would take the input longer than this always needs a second report. */
export const LONGEST_TRUSTED_MS = 60_000;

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
  /** Pulses that may belong to the step, and are not booked. */
  held?: number;
  /** The step that was held after this moment has turned out to be false. */
  dropsHeldSince?: Moment;
  /** Its pulses did not all come since the last reading, so it gives no rate. */
  isUntimed?: boolean;
}

/** `garbled`: surprising, and shown by one report only. The next report decides. */
export type Conclusion = Finding['conclusion'] | 'garbled';

/** The judge's answer to one report. */
export interface Verdict {
  conclusion: Conclusion;
  lastAccepted: LastAccepted;
  unconfirmed: Unconfirmed;
  /** The step of each counter whose reading was accepted, by id. */
  steps: Record<string, Step>;
  gap: Gap;
}

/** One explanation of the new value: so many pulses since `checkpoint`. */
interface PossibleStep {
  kind: Step['kind'];
  checkpoint: Checkpoint;
  pulses: number;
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

/** The pulses since the last accepted reading, if the board ran on. Below 0 where that reading was garbled. */
export function stepIfRanOn(evidence: Evidence, id: string): number {
  const accepted = evidence.lastAccepted.tallies[id] as AcceptedCounts;
  const candidates = stepsWithoutRestart(evidence, accepted, evidence.report.counts[id] as number);
  return Math.min(...candidates.map(countAfter)) - accepted.latest.count;
}

/** Undefined while the value is unconfirmed. Of several steps that fit, the one with the fewest pulses wins. */
export function stepOf(evidence: Evidence, gap: Gap, id: string, mayHaveRestarted: boolean): Step | undefined {
  const { lastAccepted, unconfirmed, report, rules } = evidence;
  const accepted = lastAccepted.tallies[id];
  const raw = report.counts[id] as number;
  const fits = ({ checkpoint, pulses }: PossibleStep): boolean => pulses <= mostPulses(gap, id, checkpoint.at);
  const checkpointAt = (count: number): Checkpoint => ({ raw, count, at: report.at });
  // A fall close to the top looks like a wrap, but a restart explains it with fewer pulses.
  const restartFits = accepted !== undefined && mayHaveRestarted && raw < accepted.latest.raw;
  if (accepted && !restartFits && follows(evidence, accepted.latest, raw)) {
    const { latest } = accepted;
    const step: PossibleStep = {
      kind: 'followed',
      checkpoint: latest,
      pulses: stepBetween(latest.raw, raw, rules.modulus),
    };
    if (fits(step))
      return { kind: 'followed', accepted: { latest: checkpointAt(countAfter(step)), confirmed: latest } };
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
  candidates.sort((a, b) => countAfter(a) - countAfter(b));
  const afterGap = isGap(accepted.latest.at, report.at);
  const candidate = candidates.find(fits) ?? (afterGap && gap.neverHolds ? candidates[0] : undefined);
  if (candidate) return confirmedStep(candidate.kind, countAfter(candidate));
  return confirmedStep(afterGap ? 'held' : 'jumped', accepted.latest.count + sincePending);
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

function countAfter({ checkpoint, pulses }: PossibleStep): number {
  return checkpoint.count + pulses;
}

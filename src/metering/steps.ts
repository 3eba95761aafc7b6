import { clamp, stepBetween } from '../common/index.ts';
import { type Finding, stepBy } from './finding.ts';
import { type CounterGap, fits, type Gap, LEAST_TIME_MS, LONGEST_TRUSTED_MS, mostAtOnce, timeBetween } from './gap.ts';
import {
  type AcceptedCounts,
  type Checkpoint,
  type Evidence,
  isGap,
  type LastAccepted,
  type Moment,
  startingAt,
  type Unconfirmed,
  type Value,
} from './report.ts';

/** How one counter got from its last accepted value to the new one. */
export interface Step {
  kind:
    | 'first'
    | 'followed' // an ordinary step
    | 'caught_up' // a long step, confirmed
    | 'corrected' // the previous reading was garbled
    | 'from_zero' // a restart explains it with the fewest pulses
    | 'jumped' // impossible for a watched board, so nothing is booked, and counting goes on from the new value
    | 'held'; // too large for its gap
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

/** Whether the input can have got from `from` to the value, with no gap to explain it. */
export function follows({ report, rules }: Evidence, from: Value, raw: number): boolean {
  const ms = clamp(timeBetween(from.at, report.at).ms, LEAST_TIME_MS, LONGEST_TRUSTED_MS);
  return stepBetween(from.raw, raw, rules.modulus) <= (rules.reportsEachPulse ? 1 : (rules.maxPerSecond * ms) / 1000);
}

/** Whether the counter's value is a small enough step from `from` to need no second report. */
export function isOrdinary(evidence: Evidence, id: string, from: Value): boolean {
  const { report, rules } = evidence;
  const raw = report.counts[id] as number;
  const isChecked = rules.isChecked || report.flow !== undefined;
  if (!follows(evidence, from, raw)) return false;
  return isChecked || stepBetween(from.raw, raw, rules.modulus) <= mostAtOnce(evidence, id, from.at);
}

/** Whether an unconfirmed reading came before this one, and the two agree. */
export function isConfirmed(evidence: Evidence, id: string): boolean {
  const { unconfirmed, report, rules } = evidence;
  const raw = report.counts[id] as number;
  const pending = unconfirmed.counts[id];
  if (unconfirmed.alreadyConfirmed || !pending) return unconfirmed.alreadyConfirmed ?? false;
  if (follows(evidence, pending, raw)) return true;
  // Reading all the counters takes a moment, and their single pulses are not reported meanwhile.
  const ms = Math.min(timeBetween(pending.at, report.at).ms, 1000);
  return !report.partial && stepBetween(pending.raw, raw, rules.modulus) <= (rules.maxPerSecond * ms) / 1000;
}

/** The waiting value, if the report confirms it with one that is itself a surprise, and so must wait in its turn. */
export function confirmedInstead(evidence: Evidence, id: string): Value | undefined {
  const pending = evidence.unconfirmed.counts[id];
  if (!pending || evidence.rules.reportsEachPulse || !isConfirmed(evidence, id)) return undefined;
  const known = [pending, evidence.lastAccepted.tallies[id]?.latest];
  return known.some((from) => from && isOrdinary(evidence, id, from)) ? undefined : pending;
}

/** The pulses since the last accepted reading, if the board ran on. Below 0 where that reading was garbled. */
export function stepIfRanOn(evidence: Evidence, { latest, confirmed }: AcceptedCounts, raw: number): number {
  const from = ({ raw: before, count }: Checkpoint): number =>
    count + stepBetween(before, raw, evidence.rules.modulus) - latest.count;
  // A correction must not add a whole wrap of the counter that the latest reading has ruled out.
  const corrects = raw < latest.raw && (raw >= confirmed.raw || follows(evidence, confirmed, raw));
  const undoesWrap = latest.raw < confirmed.raw && raw >= confirmed.raw;
  return confirmed.at && (corrects || undoesWrap) ? Math.min(from(latest), from(confirmed)) : from(latest);
}

/** Undefined while the value is unconfirmed. A confirmed step is booked if it fits, and else held. */
export function stepOf(evidence: Evidence, gap: Gap, finding: Finding, id: string): Step | undefined {
  const { lastAccepted, unconfirmed, report, rules } = evidence;
  const { latest } = lastAccepted.tallies[id] ?? {};
  const raw = report.counts[id] as number;
  const range = latest && stepBy(finding, gap, id);
  const checkpointAt = (count: number): Checkpoint => ({ raw, count, at: report.at });
  const heldBeyond = (pulses: number): number => (range && !gap.neverHolds ? Math.max(0, range.most - pulses) : 0);
  const isInTime = range && fits(gap, gap.counters[id] as CounterGap, range.sure);
  if (isInTime && range.kind === 'caught_up' && isOrdinary(evidence, id, latest)) {
    const accepted = { latest: checkpointAt(latest.count + range.sure), confirmed: latest };
    return { kind: 'followed', accepted, held: heldBeyond(range.sure) };
  }
  if (!isConfirmed(evidence, id) && (latest || !report.flow)) return undefined;

  const pending = unconfirmed.counts[id] ?? { raw, at: report.at };
  const sincePending = stepBetween(pending.raw, raw, rules.modulus);
  const adding = (kind: Step['kind'], pulses: number): Step => {
    const count = (latest?.count ?? 0) + pulses;
    const accepted = { latest: checkpointAt(count), confirmed: { ...pending, count: count - sincePending } };
    return { kind, accepted, held: heldBeyond(pulses) };
  };
  if (!range) return adding('first', pending.raw + sincePending);
  const afterGap = isGap(latest.at, report.at);
  if (!isInTime && !(afterGap && gap.neverHolds)) return adding(afterGap ? 'held' : 'jumped', sincePending);
  return adding(range.kind, range.kind === 'jumped' ? sincePending : range.sure);
}

/** The accepted counts of a counter that is known to count from 0 again. */
export function zeroed({ latest, confirmed, falseCount }: AcceptedCounts, pending: number | undefined): AcceptedCounts {
  // No reading can confirm `pending` after a restart. If it undoes the last step, the lower count wins.
  const undoes = pending !== undefined && pending >= confirmed.raw && pending < latest.raw;
  const checkpoint = { raw: 0, count: undoes ? latest.count - (latest.raw - pending) : latest.count, at: latest.at };
  return { ...startingAt(checkpoint), falseCount: falseCount && 'due' };
}

/** Skips the false count, if one is due and the count has risen. */
export function pastFalseCount(accepted: AcceptedCounts, raw: number | undefined): AcceptedCounts {
  const { latest, falseCount } = accepted;
  if (falseCount !== 'due' || (raw ?? 0) <= latest.raw) return accepted;
  return startingAt({ ...latest, raw: latest.raw + 1 });
}

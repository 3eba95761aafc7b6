import { elapsedBetween, stepBetween, sum } from '../common/index.ts';
import type { Evidence, MessagePace, Moment } from './report.ts';
import { LEAST_GAP_MS } from './steps.ts';

/** Messages may have waited in a buffer. */
const BUFFERED_MESSAGES = 10;
/** A board's send timer runs about 0.5 % slow, and waits for a temperature reading. */
const CLOCK_TOLERANCE = 0.03;
const CLOCK_SLACK_MESSAGES = 2;
/** An id that falls from this close to its maximum has more likely wrapped, whatever the wall clock says. */
const NEAR_WRAP_MESSAGES = 2000;

/** What the message ids allow. Each pair is for a device that ran on, and for one that restarted. */
export interface IdEvidence {
  /** Judged by the monotonic clock. Where only the wall clock is available, time rules out neither. */
  possible: { ranOn: boolean; restarted: boolean };
  /** Judged by the elapsed time, with room for a wall clock that is behind. */
  plausible: { ranOn: boolean; restarted: boolean };
  /** The ids have grown just as the clock predicts, which is unlikely to be chance. */
  matchClock: boolean;
  fallShort: boolean;
  /** The elapsed time, if the clock is right, is enough to reach this id from a boot. */
  timeForBoot: boolean;
  fell: boolean;
}

export function weighIds({ lastAccepted, report, rules }: Evidence): IdEvidence | undefined {
  const { message: last, tallies } = lastAccepted;
  const { messageId: id, counts } = report;
  if (!last || id === undefined || !rules.pace) return undefined;
  const pace = widest(last.pace ?? rules.pace, rules.pace);
  const elapsed = elapsedBetween(last.at, report.at);
  const stepOf = ([key, raw]: [string, number]): number =>
    stepBetween(tallies[key]?.latest.raw ?? 0, raw, rules.modulus);
  const byPulsesIfRanOn = pace.perPulse * sum(Object.entries(counts).map(stepOf));
  const byPulsesIfRestarted = pace.perPulse * sum(Object.values(counts));

  // The last id may be garbled in a way that did not show, so the one before it may stand in.
  const fromBefore = last.idBefore !== undefined && id > last.idBefore + 1 ? id - last.idBefore - 1 : rules.modulus;
  const step = Math.min(stepBetween(last.id, id, rules.modulus), fromBefore);
  const mostIn = (ms: number): number => ((pace.perSecond * ms) / 1000) * (1 + CLOCK_TOLERANCE) + CLOCK_SLACK_MESSAGES;
  const fewest = (elapsed.ms / (pace.intervalMs ?? Number.NaN)) * (1 - CLOCK_TOLERANCE) - CLOCK_SLACK_MESSAGES;
  const withLaps = step + rules.modulus * Math.max(0, Math.ceil((fewest - step) / rules.modulus));
  const matchClock = withLaps <= mostIn(elapsed.ms) + byPulsesIfRanOn;
  const mostPossible = elapsed.certain ? mostInCertain(pace, elapsed.ms) : Number.POSITIVE_INFINITY;
  const mostPlausible = mostIn(Math.max(elapsed.ms, LEAST_GAP_MS));
  return {
    possible: {
      ranOn: step <= mostPossible + byPulsesIfRanOn,
      restarted: id > 0 && id <= mostPossible + byPulsesIfRestarted,
    },
    plausible: {
      ranOn: step <= Math.max(mostPlausible + byPulsesIfRanOn, NEAR_WRAP_MESSAGES),
      restarted: id <= mostPlausible + byPulsesIfRestarted,
    },
    matchClock,
    fallShort: !matchClock && step < fewest,
    timeForBoot: id <= mostIn(elapsed.ms) + byPulsesIfRestarted,
    fell: id < last.id && id <= (last.idBefore ?? last.id) + 1,
  };
}

/** Whether the report's message id follows on from an unconfirmed one. */
export function continues(pending: { id: number; at: Moment }, { report, rules }: Evidence): boolean {
  const step = stepBetween(pending.id, report.messageId ?? pending.id, rules.modulus);
  return step > 0 && step <= mostInCertain(rules.pace, elapsedBetween(pending.at, report.at).ms);
}

/** Another program may have set a faster pace, which one message a second covers. */
function mostInCertain(pace: MessagePace | undefined, ms: number): number {
  return (Math.max(1, pace?.perSecond ?? 0) * ms) / 1000 + BUFFERED_MESSAGES;
}

/** The settings may have changed at any time between the two messages. */
function widest(before: MessagePace, now: MessagePace): MessagePace {
  return {
    intervalMs: before.intervalMs && now.intervalMs && Math.max(before.intervalMs, now.intervalMs),
    perSecond: Math.max(before.perSecond, now.perSecond),
    perPulse: Math.max(before.perPulse, now.perPulse),
  };
}

import { elapsedBetween, stepBetween, sum } from '../common/index.ts';
import type { Evidence, MessagePace, Moment } from './report.ts';
import { LEAST_GAP_MS } from './steps.ts';

/** Messages may have waited in a buffer. */
const BUFFERED_MESSAGES = 10;
/** A board's send timer runs about 0.5 % slow, and waits for a temperature reading. */
const CLOCK_TOLERANCE = 0.03;
const CLOCK_SLACK_MESSAGES = 2;
/** A fall from this close to the top is more likely a wrap than a restart, whatever the wall clock says. */
const NEAR_THE_TOP = 2000;

/** What the message ids allow. Each pair is for a device that ran on, and for one that restarted. */
export interface IdEvidence {
  /** By a time that is certain. Both are true where only the wall clock is left. */
  possible: { ranOn: boolean; restarted: boolean };
  /** By the wall clock, with room for one that is behind. */
  plausible: { ranOn: boolean; restarted: boolean };
  /** They have grown just as the clock says, which is no coincidence. */
  matchClock: boolean;
  fallShort: boolean;
  /** The clock, taken at its word, leaves time for this many messages since a boot. */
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
  const byPulsesOn = pace.perPulse * sum(Object.entries(counts).map(stepOf));
  const byPulsesAnew = pace.perPulse * sum(Object.values(counts));

  // The last id may be garbled in a way that did not show, so the one before it may stand in.
  const fromBefore = last.idBefore !== undefined && id > last.idBefore + 1 ? id - last.idBefore - 1 : rules.modulus;
  const step = Math.min(stepBetween(last.id, id, rules.modulus), fromBefore);
  const mostIn = (ms: number): number => ((pace.perSecond * ms) / 1000) * (1 + CLOCK_TOLERANCE) + CLOCK_SLACK_MESSAGES;
  const fewest = (elapsed.ms / (pace.intervalMs ?? Number.NaN)) * (1 - CLOCK_TOLERANCE) - CLOCK_SLACK_MESSAGES;
  const withLaps = step + rules.modulus * Math.max(0, Math.ceil((fewest - step) / rules.modulus));
  const matchClock = withLaps <= mostIn(elapsed.ms) + byPulsesOn;
  const surely = elapsed.certain ? mostInCertain(pace, elapsed.ms) : Number.POSITIVE_INFINITY;
  const likely = mostIn(Math.max(elapsed.ms, LEAST_GAP_MS));
  return {
    possible: { ranOn: step <= surely + byPulsesOn, restarted: id > 0 && id <= surely + byPulsesAnew },
    plausible: { ranOn: step <= Math.max(likely + byPulsesOn, NEAR_THE_TOP), restarted: id <= likely + byPulsesAnew },
    matchClock,
    fallShort: !matchClock && step < fewest,
    timeForBoot: id <= mostIn(elapsed.ms) + byPulsesAnew,
    fell: id < last.id && id <= (last.idBefore ?? last.id) + 1,
  };
}

/** Whether this message goes on from a doubted one. */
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

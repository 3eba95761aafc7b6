import { clamp, stepBetween } from '../common/index.ts';
import { type Explanation, type Gap, LEAST_GAP_MS, LEAST_TIME_MS, pulsesUnder, timeBetween } from './gap.ts';
import type { Evidence, MessagePace, Moment } from './report.ts';

/** Messages may have waited in a buffer. */
const BUFFERED_MESSAGES = 10;
/** A board's send timer runs about 0.5 % slow, and waits for each message and each temperature reading. */
const TIMER_TOLERANCE = 0.1;
/** While a board answers the gateway's first questions, its edges share messages: for so long, or so much of a short gap. */
const BUSY = { ms: 300, mostShare: 0.2 };

/** What the message ids say of each explanation. */
export interface IdEvidence {
  /** Only a proven length of the gap rules anything out. */
  possible: Record<Explanation, boolean>;
  /** How much longer than the clock shows the gap must have been. */
  lacksMs: Record<Explanation, number>;
  /** The ids have grown just as they would have, by the clock, if the board ran on. */
  matchClock: boolean;
  /** The machine has booted, and the board's ids could have begun with that boot. */
  fitPowerCut: boolean;
}

export function idsAcross({ lastAccepted: { message: last }, unconfirmed, report, rules }: Evidence): Gap['ids'] {
  if (!last || report.messageId === undefined || !rules.pace) return undefined;
  // A message that only confirms the one before it adds an id that was not in the gap.
  const repeats = Object.entries(report.counts).every(([id, raw]) => unconfirmed.counts[id]?.raw === raw);
  const now = report.messageId - Number(repeats && unconfirmed.message?.id === report.messageId - 1);
  // The last id may be garbled in a way that did not show, so the one before it may stand in.
  const fromBefore = last.idBefore !== undefined && now > last.idBefore + 1 ? now - last.idBefore - 1 : rules.modulus;
  const step = Math.min(stepBetween(last.id, now, rules.modulus), fromBefore);
  const pace = widest(last.pace ?? rules.pace, rules.pace);
  return { from: last.at, step, now, fell: step > now, pace };
}

export function weighIds(gap: Gap): IdEvidence | undefined {
  if (!gap.ids) return undefined;
  const { from, step, now, fell, pace } = gap.ids;
  const { ms, proven } = timeBetween(from, gap.to);
  const mostPulses = proven
    ? (gap.inputLimit * Object.keys(gap.counters).length * Math.max(ms, LEAST_TIME_MS)) / 1000
    : Infinity;
  const byTimer = (ids: number, explanation: Explanation): number =>
    ids - pace.perPulse * clamp(pulsesUnder(gap, explanation), 0, mostPulses);
  const msFor = (ids: number): number => (ids * 1000) / pace.perSecond / (1 + TIMER_TOLERANCE);
  const stepOfAtLeast = (fewest: number): number =>
    step + gap.modulus * Math.max(0, Math.ceil((fewest - step) / gap.modulus));

  const busyShare = BUSY.ms / Math.max(ms, BUSY.ms / BUSY.mostShare);
  const fewestByEdges = (explanation: Explanation): number => {
    const mostOnOneInput = Math.max(0, ...Object.values(gap.counters).map((counter) => counter[explanation]));
    return pace.sendsEachEdge ? (2 * mostOnOneInput - 1) * (1 - busyShare) : 0;
  };
  const fewestByClock = pace.intervalMs ? (ms / pace.intervalMs) * (1 - TIMER_TOLERANCE) - BUFFERED_MESSAGES : 0;
  const fitsPace = (ids: number, explanation: Explanation): boolean =>
    msFor(byTimer(ids, explanation) - BUFFERED_MESSAGES) <= ms;
  const fitsAnyPace = (ids: number, explanation: Explanation): boolean =>
    byTimer(ids, explanation) <= mostMessagesIn(pace, ms);
  const matchClock = fitsPace(stepOfAtLeast(fewestByClock), 'ran_on');
  const lacks = (ids: number): number => Math.max(0, msFor(ids - 1) - (proven ? ms : Math.max(ms, LEAST_GAP_MS)));
  const fitPowerCut =
    from.boot !== gap.to.boot &&
    now >= fewestByEdges('restarted') / 2 &&
    msFor(byTimer(now, 'restarted')) <= LEAST_GAP_MS;
  return {
    possible: {
      // Ids that rose by too little prove nothing by themselves: the board may have hung, or have been told to send less.
      ran_on: !proven || (fell || (fitPowerCut && step < fewestByClock) ? matchClock : fitsAnyPace(step, 'ran_on')),
      restarted: !proven || (now > 0 && (matchClock ? fitsPace : fitsAnyPace)(now, 'restarted')),
    },
    lacksMs: {
      ran_on: lacks(byTimer(stepOfAtLeast(fewestByEdges('ran_on')), 'ran_on')),
      restarted: lacks(byTimer(now, 'restarted')),
    },
    matchClock,
    fitPowerCut,
  };
}

/** Whether the report's message id follows on from an unconfirmed one. */
export function continues(pending: { id: number; at: Moment }, { report, rules }: Evidence): boolean {
  const step = stepBetween(pending.id, report.messageId ?? pending.id, rules.modulus);
  return step > 0 && step <= mostMessagesIn(rules.pace, timeBetween(pending.at, report.at).ms);
}

/** Another program may have set a faster pace, which one message a second covers. */
function mostMessagesIn(pace: MessagePace | undefined, ms: number): number {
  return ((Math.max(1, pace?.perSecond ?? 0) * ms) / 1000) * (1 + TIMER_TOLERANCE) + BUFFERED_MESSAGES;
}

/** The settings may have changed at any time between the two messages. */
function widest(before: MessagePace, now: MessagePace): MessagePace {
  return {
    intervalMs: before.intervalMs && now.intervalMs && Math.max(before.intervalMs, now.intervalMs),
    perSecond: Math.max(before.perSecond, now.perSecond),
    perPulse: Math.max(before.perPulse, now.perPulse),
    sendsEachEdge: before.sendsEachEdge && now.sendsEachEdge,
  };
}

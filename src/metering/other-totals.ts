import { elapsedBetween, mapValues } from '../common/index.ts';
import { bookVerdict } from './booking.ts';
import { lastDigitOf, roundedTo, tidyCount } from './decimals.ts';
import { markEnergy, NO_ENERGY, type StoredEnergy } from './energy.ts';
import { lastOfMoments } from './gap.ts';
import { hold, leaveOpenGaps } from './held.ts';
import { judge } from './judge.ts';
import { countOf, type Ledger, ledgerIn, lifetimePulsesOf } from './ledger.ts';
import { pulsesIn, type StoredMeter, valuesOf } from './meter.ts';
import { firstOf } from './record/use-record.ts';
import {
  ALREADY_CONFIRMED,
  ENERGY,
  isGap,
  type MeterFacts,
  type Moment,
  type Rules,
  type TimedReport,
} from './report.ts';
import { rescaled } from './rescaling.ts';

// Other totals come from the broker's copy, or from a device's former key. To take them is to judge one of our own
// readings against theirs, and to add what we have counted since that reading.

const ROUNDING_WH = 1e-6;

/** One of our readings of the whole board, and where our ledger stood just after it. */
export interface Baseline {
  report: TimedReport;
  rules: Rules;
  /** By counter: the accepted count, and the pulses that were added or held beyond that. */
  counts: Record<string, { accepted: number; beyond: number }>;
  energy?: StoredEnergy;
}

export interface Readings {
  /** Oldest first. */
  baselines: Baseline[];
  /** One of them that may come from an old backup, and so counts as later than the other totals only if proven. */
  needsProof?: Baseline;
  /** One of them that counts as later unless it is proven to be earlier. */
  presumedLater?: Baseline;
  /** The board's last reading, while it is connected. */
  present?: Baseline;
}

export interface Taken {
  ledger: Ledger;
  /** The board's counts could have come from those that the other totals end with. */
  fits: boolean;
}

/** `report` is the last one that the ledger has booked. */
export function baselineOf(
  ledger: Ledger,
  { at, flow, perLine }: TimedReport,
  rules: Rules,
  restartSigns: Pick<TimedReport, 'booted' | 'clockSet'> = {},
): Baseline {
  const { tallies, message, board } = ledger.trail;
  const read = Object.fromEntries(Object.entries(tallies).filter(([, { latest }]) => !isGap(latest.at, at)));
  return {
    // The board's clock and its relays are left out: this gateway may have set them after a restart.
    report: {
      counts: mapValues(read, ({ latest }) => latest.raw),
      messageId: message?.id,
      board,
      at,
      flow,
      perLine,
      ...restartSigns,
    },
    rules,
    counts: mapValues(read, ({ latest }, id) => ({ accepted: latest.count, beyond: beyondAccepted(ledger, id) })),
    energy: ledger.energy && { ...ledger.energy, use: undefined },
  };
}

/**
 * Goes on from `other`. A baseline that is older than `other` would count pulses twice. So this uses the oldest one that
 * was read after `other`, or else the present reading. If the order of an older one is unknown, what it would add is held.
 */
export function takeTotals(
  own: Ledger,
  other: Ledger,
  meters: MeterFacts,
  { baselines, needsProof, presumedLater, present }: Readings,
): Taken {
  const [oldest] = baselines;
  const end = oldest && lastReadingOf(other, oldest);
  const since = ({ report }: Baseline): { ms: number; proven: boolean } =>
    end ? elapsedBetween(end, report.at) : { ms: 1, proven: false };
  const isLater = (baseline: Baseline): boolean => {
    const { ms, proven } = since(baseline);
    const { synced, wallMs } = baseline.report.at;
    const hasWorseClock = (end?.synced && !synced) || wallMs > (present?.report.at.wallMs ?? wallMs);
    return proven ? ms > 0 : baseline === presumedLater || (ms > 0 && baseline !== needsProof && !hasWorseClock);
  };
  const later = baselines.find(isLater) ?? present;
  if (!later) return { ledger: structuredClone(ledgerIn(other)), fits: true };
  const taken = joinedAt(later, own, other, meters);
  const perhapsLater = baselines.find((baseline) => baseline === later || !since(baseline).proven) ?? later;
  if (perhapsLater === later) return taken;

  const { ledger: most } = joinedAt(perhapsLater, own, other, meters);
  for (const [id, meter] of Object.entries(taken.ledger.counters)) {
    const pulses = beyondAccepted(most, id) - beyondAccepted(taken.ledger, id);
    hold(meter, { pulses, fromMs: perhapsLater.report.at.wallMs, toMs: later.report.at.wallMs });
    // The clock must not book a second time what is held here.
    if (pulses > 0) taken.ledger.openGaps = [];
  }
  // Energy cannot be held. It is left out for an old backup, and for a new card it waits for the user's word.
  if (whOf(most) - whOf(taken.ledger) <= ROUNDING_WH) return taken;
  if (perhapsLater !== needsProof) return { ledger: { ...taken.ledger, energy: most.energy }, fits: false };
  if (taken.ledger.energy) markEnergy(taken.ledger.energy, later.report.at.wallMs);
  return taken;
}

/** As `takeTotals`, for two keys of one folder. There the numbers of the watches tell the order, whatever the clock. */
export function takeTotalsInFolder(own: Ledger, other: Ledger, first: Baseline | undefined): Ledger {
  if (!first) return other;
  const { at } = first.report;
  const end = lastReadingOf(other, first);
  const isLater = !end || (end.boot === at.boot ? at.uptimeMs > end.uptimeMs : at.watch > end.watch);
  return isLater ? joinedAt(first, own, other, {}).ledger : other;
}

/** Each counter goes on from the ledger in which its total is larger. A dial that was set decides a tie. */
export function largerOf(own: Ledger, other: Ledger): Ledger {
  const result = structuredClone({ ...ledgerIn(other), otherBoards: { ...own.otherBoards, ...other.otherBoards } });
  const ownIds: string[] = [];
  for (const [id, ours] of Object.entries(own.counters)) {
    const theirs = result.counters[id];
    const lead = theirs ? pulsesAhead(own, other, id) : Number.POSITIVE_INFINITY;
    if (lead < 0 || (lead === 0 && ours.offset === 0)) continue;
    leaveOpenGaps(result, id);
    // The other total may be the smaller only because some of its pulses are held.
    const held = theirs?.held ?? [];
    const rest = { fromMs: held[0]?.fromMs ?? 0, toMs: held[0]?.toMs ?? 0, pulses: pulsesIn(held) - lead };
    const used = ours.use ? countOf(own, id) - firstOf(ours.use)[1] : 0;
    if (theirs && rest.pulses > 0 && lead > 0 && lead <= used) {
      // We have counted `lead` of those pulses ourselves. Book these, hold the rest, and keep the other's record.
      Object.assign(theirs, { added: theirs.added + lead, held: [rest] });
      continue;
    }
    result.counters[id] = structuredClone(ours);
    if (held.length > 0) hold(result.counters[id], { ...rest, pulses: rest.pulses - pulsesIn(ours.held) });
    ownIds.push(id);
  }
  if (whOf(own) > whOf(other)) {
    result.energy = own.energy;
    ownIds.push(ENERGY);
  }
  for (const id of ownIds) if (own.trail.tallies[id]) result.trail.tallies[id] = own.trail.tallies[id];
  // The counts now come from two readings, so the message id fits neither.
  if (ownIds.length > 0 && own.trail.message?.at.watch !== other.trail.message?.at.watch)
    result.trail.message = undefined;
  return result;
}

/** By how many of its own pulses a counter's total is larger in `own`. */
function pulsesAhead(own: Ledger, other: Ledger, id: string): number {
  const { unit, pulsesPerUnit } = own.counters[id] as StoredMeter;
  const scale = { unit, pulsesPerUnit };
  const totalIn = (ledger: Ledger): number => {
    const counted = { ...(ledger.counters[id] as StoredMeter), pulses: lifetimePulsesOf(ledger, id) };
    return valuesOf(rescaled(counted, scale), scale).total;
  };
  const digit = lastDigitOf(lifetimePulsesOf(own, id), lifetimePulsesOf(other, id));
  return roundedTo(digit, (totalIn(own) - totalIn(other)) * pulsesPerUnit);
}

function joinedAt(baseline: Baseline, own: Ledger, other: Ledger, meters: MeterFacts): Taken {
  const { report, rules, counts } = baseline;
  const otherBoards = { ...own.otherBoards, ...other.otherBoards };
  const ledger: Ledger = structuredClone({ ...ledgerIn(other), openGaps: [], otherBoards });
  const verdict = judge({ lastAccepted: ledger.trail, unconfirmed: ALREADY_CONFIRMED, report, rules, ...meters });
  bookVerdict(ledger, verdict, report, rules);

  for (const [id, { accepted, beyond }] of Object.entries(counts)) {
    const meter = ledger.counters[id];
    if (!meter) continue;
    meter.added = countOf(ledger, id) - accepted;
    // Pulses that we have held or added since then may lie in the very gap that has just been judged.
    hold(meter, { pulses: beyondAccepted(own, id) - beyond, fromMs: report.at.wallMs, toMs: report.at.wallMs });
  }
  for (const id of Object.keys(own.trail.tallies)) {
    const isOnlyOurs = !(id in other.trail.tallies);
    if (isOnlyOurs && own.counters[id]) ledger.counters[id] = structuredClone(own.counters[id]);
    if (isOnlyOurs || id in counts) Object.assign(ledger.trail.tallies, { [id]: own.trail.tallies[id] });
  }
  ledger.trail = { ...own.trail, tallies: ledger.trail.tallies };
  // An unbroken flow is measured up to the last reading, which is now ours.
  for (const [id, meter] of Object.entries(ledger.counters)) if (id in counts) meter.flow = own.counters[id]?.flow;
  if (ENERGY in counts && own.energy)
    ledger.energy = energySince(baseline.energy ?? NO_ENERGY, own.energy, ledger.energy ?? NO_ENERGY);
  const isTooLarge = Object.values(verdict.steps).some(({ kind }) => kind === 'held');
  return { ledger, fits: verdict.conclusion !== 'another_board' && !isTooLarge };
}

function energySince(then: StoredEnergy, now: StoredEnergy, judged: StoredEnergy): StoredEnergy {
  const total = (key: 'forwardWh' | 'reverseWh' | 'chargeAh'): number => judged[key] + (now[key] - then[key]);
  const totals = { forwardWh: total('forwardWh'), reverseWh: total('reverseWh'), chargeAh: total('chargeAh') };
  return { ...now, ...totals, use: judged.use };
}

function whOf({ energy }: Ledger): number {
  return energy ? energy.forwardWh + energy.reverseWh : -1;
}

function beyondAccepted({ counters }: Ledger, id: string): number {
  const { added = 0, held = [] } = counters[id] ?? {};
  return tidyCount(added + pulsesIn(held));
}

/** Goes by the counters that the board has, and by no wall clock: a counter of an earlier board may have any date. */
function lastReadingOf({ trail }: Ledger, { counts }: Baseline): Moment | undefined {
  return trail.message?.at ?? lastOfMoments(Object.keys(counts).map((id) => trail.tallies[id]?.latest.at));
}

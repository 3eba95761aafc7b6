import { clamp, DAY_MS, QUARTER_HOUR_MS, stepBetween } from '../common/index.ts';
import { quarterHourOf } from './calendar.ts';
import { LONGEST_UNMARKED_MS, mark } from './record/marks.ts';
import { lastOf, type UseRecord } from './record/use-record.ts';
import type { Flow, Moment } from './report.ts';
import type { Step } from './steps.ts';

/** A monitor whose lesser direction has had under this share of the energy is taken to measure one way. */
const ONE_WAY_SHARE = 0.01;
/** How closely a wrap of the charge counter must agree with the energy. Two-way flow can look like a wrap. */
const LAP_TOLERANCE = { oneWay: 0.15, twoWay: 0.03 };
/** Energy of up to this many times charge × voltage may have flowed one way, at a voltage that has varied. */
const ONE_WAY_EXCESS = 1.25;
/** With no load, the converter's noise adds up to energy in both directions. This is some minutes of it. */
const NOISE_COUNTS = 1000;
/** Below this the supply is off, and its voltage tells nothing of the time before. */
const LEAST_VOLTS = 0.5;

/** The two energies, by their names in the payload. */
export const DIRECTIONS = ['energy', 'energy_reverse'] as const;
export type Direction = (typeof DIRECTIONS)[number];

/** Lifetime energy and charge. Each step is booked at the scale of its time, so a new calibration rewrites nothing. */
export interface StoredEnergy {
  /** The energy's lifetime count, and the charge accumulator, up to which the totals are booked. */
  bookedCount: number;
  bookedCharge: number;
  forwardWh: number;
  reverseWh: number;
  chargeAh: number;
  /** The bus voltage and the flow's `overload` at the last booking, and the highest voltage at any. */
  volts?: number;
  overload?: number;
  topVolts?: number;
  /** When the chip last miscounted an overload. */
  overloadedMs?: number;
  use?: Partial<Record<Direction, UseRecord>>;
}

export const NO_ENERGY: StoredEnergy = { bookedCount: 0, bookedCharge: 0, forwardWh: 0, reverseWh: 0, chargeAh: 0 };

/** What has flowed in one step. */
interface Flowed {
  joules: number;
  coulombs: number;
  reverseShare: number;
  isEstimate: boolean;
}

export function bookEnergy(energy: StoredEnergy, step: Step, flow: Flow, modulus: number): StoredEnergy {
  const { count, at } = step.accepted.latest;
  const { joules, coulombs, reverseShare, isEstimate } = flowedIn(step, energy, flow, modulus);
  if (at && (isEstimate || (joules > 0 && mayMislead(energy, step, at)))) markEnergy(energy, at.wallMs);
  const volts = Number(flow.volts.toFixed(2));
  return {
    bookedCount: Math.max(energy.bookedCount, count),
    bookedCharge: flow.charge,
    forwardWh: energy.forwardWh + (joules / 3600) * (1 - reverseShare),
    reverseWh: energy.reverseWh + (joules / 3600) * reverseShare,
    chargeAh: energy.chargeAh + coulombs / 3600,
    volts,
    overload: flow.overload,
    topVolts: Math.max(energy.topVolts ?? 0, volts),
    overloadedMs: flow.watched?.missedEnergy ? at?.wallMs : energy.overloadedMs,
    use: energy.use,
  };
}

/** Makes both energies an estimate, from their last entry on. An end on the quarter-hour lets an overload's marks merge. */
export function markEnergy({ use = {} }: StoredEnergy, toMs: number): void {
  for (const record of Object.values(use)) {
    const [fromMs] = lastOf(record);
    mark(record, { fromMs, toMs: quarterHourOf(Math.max(fromMs, toMs)) + QUARTER_HOUR_MS });
  }
}

/** Over a long gap, the chip's sums may mislead for a load that flows both ways, or that was in overload in the last day. */
function mayMislead(energy: StoredEnergy, { kind }: Step, at: Moment): boolean {
  const { use, forwardWh, reverseWh, overloadedMs = Number.NEGATIVE_INFINITY } = energy;
  const [fromMs] = use?.energy ? lastOf(use.energy) : [at.wallMs];
  // A clock that is not synchronised may hide the gap, and then only the size of the step shows it.
  const isLong = at.wallMs - fromMs > LONGEST_UNMARKED_MS || (!at.synced && kind === 'caught_up');
  const flowsBothWays = usualWayOf(energy) === 0 && Math.min(forwardWh, reverseWh) > 0;
  return isLong && (flowsBothWays || fromMs - overloadedMs < DAY_MS);
}

function flowedIn({ kind, accepted }: Step, energy: StoredEnergy, flow: Flow, modulus: number): Flowed {
  const { watched, joulesPerCount, coulombsPerCount } = flow;
  const counted = Math.max(0, accepted.latest.count - energy.bookedCount);
  const joules = counted * joulesPerCount;
  if (kind === 'jumped') return { joules, coulombs: 0, reverseShare: watched?.reverseShare ?? 0, isEstimate: true };
  const shortCharge = shortChargeStep(energy.bookedCharge, flow.charge, modulus);
  // A report is also judged against the broker's copy, and its samples do not reach back to that.
  if (kind === 'followed' && watched && Math.max(0, watched.counted) === counted)
    return {
      ...watched,
      joules: Math.max(0, counted + watched.missedEnergy) * joulesPerCount,
      coulombs: (shortCharge + watched.missedCharge) * coulombsPerCount,
    };
  const plainStep = signedStep(kind === 'from_zero' ? 0 : energy.bookedCharge, flow.charge, modulus);
  const charge = kind === 'followed' ? shortCharge : chargeAcrossGap(energy, plainStep, joules, flow, modulus);
  return flowedInGap(energy, joules, charge * coulombsPerCount, flow, kind === 'first');
}

/** The energy is the sum of the two directions, and charge × voltage is their difference. */
function flowedInGap(energy: StoredEnergy, joules: number, coulombs: number, flow: Flow, isFirst: boolean): Flowed {
  const volts = Math.max(energy.volts ?? 0, flow.volts);
  const overload = flow.overload ?? energy.overload;
  const usualWay = usualWayOf(energy);
  // An overflow may even turn the sign of the chip's charge. So a load that keeps its direction overrules that.
  if (overload && (overload === usualWay || flow.overload === energy.overload || isFirst)) {
    const likelyCoulombs = overload * (volts < LEAST_VOLTS ? Math.abs(coulombs) : joules / volts);
    return { joules, coulombs: likelyCoulombs, reverseShare: Number(overload < 0), isEstimate: true };
  }
  const fitsOneWay = (atVolts: number): boolean =>
    joules <= ONE_WAY_EXCESS * Math.abs(coulombs) * atVolts + NOISE_COUNTS * flow.joulesPerCount;
  const oneWay = { joules, coulombs, reverseShare: Number((coulombs || usualWay) < 0) };
  // Nothing is known of the voltage before a first count, and no period could show its split as an estimate.
  if (isFirst || fitsOneWay(volts)) return { ...oneWay, isEstimate: overload !== undefined };
  // A supply that is switched, or that changes its voltage, is no battery.
  if (volts < LEAST_VOLTS || (usualWay * coulombs > 0 && fitsOneWay(energy.topVolts ?? 0)))
    return { ...oneWay, isEstimate: true };
  return { joules, coulombs, reverseShare: (1 - (coulombs * volts) / joules) / 2, isEstimate: true };
}

/** 1 or -1 for a monitor that has measured one way so far, and else 0. */
function usualWayOf({ forwardWh, reverseWh }: StoredEnergy): number {
  const isOneWay = Math.min(forwardWh, reverseWh) < ONE_WAY_SHARE * Math.max(forwardWh, reverseWh);
  return isOneWay ? Math.sign(forwardWh - reverseWh) : 0;
}

/** The shorter way round a signed counter that wraps. */
export function signedStep(from: number, to: number, modulus: number): number {
  const forward = stepBetween(from, to, modulus);
  return forward < modulus / 2 ? forward : forward - modulus;
}

/**
 * The data sheet says that CHARGE starts from zero when it overflows; as a signed number it could also turn negative.
 * The two differ by half the range, so taking out whole half ranges gives the right short step for both.
 */
export function shortChargeStep(from: number, to: number, modulus: number): number {
  const half = modulus / 2;
  const step = to - from;
  // This runs twice for each sample, and rounding is most of its cost.
  return Math.abs(step) < half / 2 ? step : step - half * Math.round(step / half);
}

/** CHARGE may have wrapped unseen. For one-way flow, energy over voltage is the charge, which gives the wraps. */
function chargeAcrossGap(energy: StoredEnergy, plainStep: number, joules: number, flow: Flow, modulus: number): number {
  const bounds = [energy.volts ?? flow.volts, flow.volts].map((volts) => joules / volts / flow.coulombsPerCount);
  const least = Math.min(...bounds);
  const most = Math.max(...bounds);
  if (!(most > 0 && most < Number.POSITIVE_INFINITY)) return plainStep;

  const oneWay = usualWayOf(energy) !== 0;
  const lap = oneWay ? modulus / 2 : modulus;
  const misfit = (step: number): number => Math.abs(Math.abs(step) - clamp(Math.abs(step), least, most)) / most;
  const lapped = (oneWay ? [usualWayOf(energy)] : [1, -1])
    .map((sign) => plainStep + lap * Math.round(((sign * (least + most)) / 2 - plainStep) / lap))
    .filter((step) => misfit(step) <= LAP_TOLERANCE[oneWay ? 'oneWay' : 'twoWay']);
  return [plainStep, ...lapped].sort((a, b) => misfit(a) - misfit(b))[0] as number;
}

import { clamp, stepBetween } from '../common/index.ts';
import type { UseRecord } from './record/use-record.ts';
import type { Flow } from './report.ts';
import type { Step } from './steps.ts';

/** A monitor whose lesser direction has had under this share of the energy is taken to measure one way. */
const ONE_WAY_SHARE = 0.01;
/** How closely a wrap of the charge counter must agree with the energy. Two-way flow can look like a wrap. */
const LAP_TOLERANCE = { oneWay: 0.15, twoWay: 0.03 };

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
  /** The bus voltage at the last booking. */
  volts?: number;
  use?: Partial<Record<Direction, UseRecord>>;
}

export const NO_ENERGY: StoredEnergy = { bookedCount: 0, bookedCharge: 0, forwardWh: 0, reverseWh: 0, chargeAh: 0 };

export function bookEnergy(energy: StoredEnergy, { kind, accepted }: Step, flow: Flow, modulus: number): StoredEnergy {
  const joules = Math.max(0, accepted.latest.count - energy.bookedCount) * flow.joulesPerCount;
  const chargeFrom = kind === 'from_zero' ? 0 : kind === 'jumped' ? flow.charge : energy.bookedCharge;
  const charge =
    kind === 'followed'
      ? shortChargeStep(chargeFrom, flow.charge, modulus)
      : chargeAcrossGap(energy, signedStep(chargeFrom, flow.charge, modulus), joules, flow, modulus);
  const reverseShare = (kind === 'followed' ? flow.reverseShare : undefined) ?? (charge < 0 ? 1 : 0);
  return {
    bookedCount: Math.max(energy.bookedCount, accepted.latest.count),
    bookedCharge: flow.charge,
    forwardWh: energy.forwardWh + (joules / 3600) * (1 - reverseShare),
    reverseWh: energy.reverseWh + (joules / 3600) * reverseShare,
    chargeAh: energy.chargeAh + (charge * flow.coulombsPerCount) / 3600,
    volts: Number(flow.volts.toFixed(2)),
    use: energy.use,
  };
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
  return to - from - half * Math.round((to - from) / half);
}

/** CHARGE may have wrapped unseen. For one-way flow, energy over voltage is the charge, which gives the wraps. */
function chargeAcrossGap(energy: StoredEnergy, plainStep: number, joules: number, flow: Flow, modulus: number): number {
  const { forwardWh, reverseWh, volts: voltsBefore = flow.volts } = energy;
  const bounds = [voltsBefore, flow.volts].map((volts) => joules / volts / flow.coulombsPerCount);
  const least = Math.min(...bounds);
  const most = Math.max(...bounds);
  if (!(most > 0 && most < Number.POSITIVE_INFINITY)) return plainStep;

  const oneWay = Math.min(forwardWh, reverseWh) < ONE_WAY_SHARE * Math.max(forwardWh, reverseWh);
  const lap = oneWay ? modulus / 2 : modulus;
  const misfit = (step: number): number => Math.abs(Math.abs(step) - clamp(Math.abs(step), least, most)) / most;
  const lapped = (oneWay ? [Math.sign(forwardWh - reverseWh)] : [1, -1])
    .map((sign) => plainStep + lap * Math.round(((sign * (least + most)) / 2 - plainStep) / lap))
    .filter((step) => misfit(step) <= LAP_TOLERANCE[oneWay ? 'oneWay' : 'twoWay']);
  return [plainStep, ...lapped].sort((a, b) => misfit(a) - misfit(b))[0] as number;
}

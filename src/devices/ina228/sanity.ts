import { shortChargeStep, signedStep } from '../../metering/index.ts';
import { ACCUMULATOR_MODULUS, MAX_ENERGY_COUNTS_PER_SECOND, type Sample } from './protocol/sample.ts';

/** The slowest conversion takes 13 s. */
const LONGEST_STEP_S = 16;
/** More than either accumulator can gain in that time. */
const LARGEST_STEP = LONGEST_STEP_S * MAX_ENERGY_COUNTS_PER_SECOND;

type Counts = Pick<Sample, 'energy' | 'charge' | 'streamUs'>;

/**
 * One in 65,536 frames that lost a byte passes its CRC, with its fields shifted. The accumulators come last in a
 * sample, so any shift makes them jump. A jump, also one in time, counts only once the next sample agrees.
 */
export class SanityCheck {
  readonly #accepted: Counts = { energy: Number.NaN, charge: Number.NaN, streamUs: Number.NaN };
  readonly #previous: Counts = { ...this.#accepted };

  passes(sample: Sample): boolean {
    const passes = isNear(this.#accepted, sample) || isNear(this.#previous, sample);
    copy(sample, this.#previous);
    if (passes) copy(sample, this.#accepted);
    return passes;
  }
}

/** True also while `known` is still NaN, so that the first sample passes. */
function isNear(known: Counts, sample: Counts): boolean {
  const energyStep = signedStep(known.energy, sample.energy, ACCUMULATOR_MODULUS);
  const chargeStep = shortChargeStep(known.charge, sample.charge, ACCUMULATOR_MODULUS);
  const isLate = sample.streamUs - known.streamUs > LONGEST_STEP_S * 1e6;
  return !(isLate || Math.abs(energyStep) > LARGEST_STEP || Math.abs(chargeStep) > LARGEST_STEP);
}

function copy(from: Counts, to: Counts): void {
  to.energy = from.energy;
  to.charge = from.charge;
  to.streamUs = from.streamUs;
}

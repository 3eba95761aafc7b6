import { shortChargeStep, signedStep } from '../../metering/index.ts';
import { ACCUMULATOR_MODULUS, MAX_ENERGY_COUNTS_PER_SECOND, type Sample } from './protocol/sample.ts';

/** More than either accumulator can gain during the slowest conversion, which takes 13 s. */
const LARGEST_STEP = 16 * MAX_ENERGY_COUNTS_PER_SECOND;

interface Counts {
  energy: number;
  charge: number;
}

/**
 * One in 65,536 frames that lost a byte passes its CRC, with its fields shifted. The accumulators come last in a
 * sample, so they give it away: a leap in them counts only once the next sample agrees.
 */
export class SanityCheck {
  readonly #believed: Counts = { energy: Number.NaN, charge: Number.NaN };
  readonly #previous: Counts = { energy: Number.NaN, charge: Number.NaN };

  passes(sample: Sample): boolean {
    const passes = isNear(this.#believed, sample) || isNear(this.#previous, sample);
    copy(sample, this.#previous);
    if (passes) copy(sample, this.#believed);
    return passes;
  }
}

/** Anything is near what is not known yet. */
function isNear(known: Counts, sample: Counts): boolean {
  const energyStep = signedStep(known.energy, sample.energy, ACCUMULATOR_MODULUS);
  const chargeStep = shortChargeStep(known.charge, sample.charge, ACCUMULATOR_MODULUS);
  return !(Math.abs(energyStep) > LARGEST_STEP || Math.abs(chargeStep) > LARGEST_STEP);
}

function copy(from: Counts, to: Counts): void {
  to.energy = from.energy;
  to.charge = from.charge;
}

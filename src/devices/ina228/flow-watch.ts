import { type Flow, shortChargeStep, signedStep } from '../../metering/index.ts';
import { ACCUMULATOR_MODULUS, POWER_COUNTS_PER_ENERGY, type Sample, type Scale } from './protocol/sample.ts';

/** Follows the chip's accumulators from sample to sample: which way the energy went, and what the chip has miscounted. */
export class FlowWatch {
  /** These are the last sample's. */
  streamUs = Number.NaN;
  energy = Number.NaN;
  #charge = Number.NaN;
  #bus = 0;
  #overload = 0;
  /** What the chip has miscounted since the stream began. */
  readonly correction = { energy: 0, charge: 0 };
  /** These are in the chip's counts, since the last booking. */
  #bookedEnergy = Number.NaN;
  #forward = Number.NaN;
  #reverse = Number.NaN;
  #missedEnergy = Number.NaN;
  #missedCharge = Number.NaN;
  #isEstimate = false;
  readonly #scale: Scale;
  readonly #conversionS: number;

  constructor(scale: Scale, conversionMs: number) {
    this.#scale = scale;
    this.#conversionS = conversionMs / 1000;
  }

  add(sample: Sample): void {
    let energy = Math.max(0, signedStep(this.energy, sample.energy, ACCUMULATOR_MODULUS));
    let charge = shortChargeStep(this.#charge, sample.charge, ACCUMULATOR_MODULUS);
    // Nothing says what the chip adds up in an overflow, so the sample replaces each step that touches one.
    if (sample.overflows || this.#overload !== 0) {
      const seconds = (sample.streamUs - this.streamUs) / 1e6;
      const sampledEnergy = (Math.abs(sample.power) * seconds) / POWER_COUNTS_PER_ENERGY;
      const missedEnergy = sampledEnergy - energy;
      const missedCharge = sample.current * seconds - charge;
      this.#missedEnergy += missedEnergy;
      this.#missedCharge += missedCharge;
      // The first sample has no step, and gives NaN.
      this.correction.energy += missedEnergy || 0;
      this.correction.charge += missedCharge || 0;
      // A longer step holds conversions that no sample shows.
      this.#isEstimate ||= sample.isOverRange || seconds > 2 * this.#conversionS;
      this.#overload = sample.overflows ? Math.sign(sample.current) : 0;
      energy = sampledEnergy;
      charge = sample.current;
    }
    if ((charge || sample.current) < 0) this.#reverse += energy;
    else this.#forward += energy;
    this.streamUs = sample.streamUs;
    this.energy = sample.energy;
    this.#charge = sample.charge;
    this.#bus = sample.bus;
  }

  /** `wasWatched` says that the samples have come with no break since the last booking. */
  flow(wasWatched: boolean): Flow {
    const { joules, coulombs, busVolts } = this.#scale;
    const watched = {
      counted: signedStep(this.#bookedEnergy, this.energy, ACCUMULATOR_MODULUS),
      missedEnergy: this.#missedEnergy,
      missedCharge: this.#missedCharge,
      reverseShare: this.#reverse / (this.#forward + this.#reverse) || 0,
      isEstimate: this.#isEstimate,
    };
    return {
      charge: this.#charge,
      volts: this.#bus * busVolts,
      joulesPerCount: joules,
      coulombsPerCount: coulombs,
      overload: this.#overload || undefined,
      watched: wasWatched ? watched : undefined,
    };
  }

  onBooked(): void {
    this.#bookedEnergy = this.energy;
    this.#forward = 0;
    this.#reverse = 0;
    this.#missedEnergy = 0;
    this.#missedCharge = 0;
    this.#isEstimate = false;
  }
}

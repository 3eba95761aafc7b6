import { significant } from '../../common/index.ts';
import { shortChargeStep, signedStep } from '../../metering/index.ts';
import { ACCUMULATOR_MODULUS, type Sample, type Scale } from './protocol/sample.ts';

/** The chip's 20 bits are six digits. */
const DIGITS = 7;

class Spread {
  sum = 0;
  min = Number.POSITIVE_INFINITY;
  max = Number.NEGATIVE_INFINITY;

  add(value: number): void {
    this.sum += value;
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
  }
}

/** The figures of one window, kept in the chip's counts and scaled once at its end. */
export class Window {
  samples = 0;
  unixUs = Number.NaN;
  /** `bus`, `energy` and `charge` are those of the last sample. */
  bus = 0;
  energy: number;
  charge: number;
  readonly #bus = new Spread();
  readonly #current = new Spread();
  readonly #power = new Spread();
  #currentSquares = 0;
  #shunt = 0;
  #temperature = 0;
  #forwardEnergy = 0;
  #reverseEnergy = 0;

  /** Starts from the accumulators of the last sample before the window. */
  constructor({ energy, charge }: { energy: number; charge: number }) {
    this.energy = energy;
    this.charge = charge;
  }

  get reverseShare(): number | undefined {
    const watched = this.#forwardEnergy + this.#reverseEnergy;
    return watched > 0 ? this.#reverseEnergy / watched : undefined;
  }

  add(sample: Sample): void {
    this.samples++;
    this.#bus.add(sample.bus);
    this.#current.add(sample.current);
    this.#power.add(sample.power);
    this.#currentSquares += sample.current * sample.current;
    this.#shunt += sample.shunt;
    this.#temperature += sample.temperature;

    const energyStep = Math.max(0, signedStep(this.energy, sample.energy, ACCUMULATOR_MODULUS));
    const direction = shortChargeStep(this.charge, sample.charge, ACCUMULATOR_MODULUS) || sample.current;
    if (direction < 0) this.#reverseEnergy += energyStep;
    else this.#forwardEnergy += energyStep;
    this.energy = sample.energy;
    this.charge = sample.charge;
    this.bus = sample.bus;
    this.unixUs = sample.unixUs;
  }

  summary(scale: Scale): object {
    const mean = (sum: number, unit: number): number => significant((sum / this.samples) * unit, DIGITS);
    const extremes = (end: 'min' | 'max'): object => ({
      voltage: significant(this.#bus[end] * scale.busVolts, DIGITS),
      current: significant(this.#current[end] * scale.amperes, DIGITS),
      power: significant(this.#power[end] * scale.watts, DIGITS),
    });
    return {
      voltage: mean(this.#bus.sum, scale.busVolts),
      current: mean(this.#current.sum, scale.amperes),
      power: mean(this.#power.sum, scale.watts),
      shunt_voltage: mean(this.#shunt, scale.shuntVolts),
      temperature: Number(mean(this.#temperature, scale.celsius).toFixed(2)),
      current_rms: significant(Math.sqrt(this.#currentSquares / this.samples) * scale.amperes, DIGITS),
      min: extremes('min'),
      max: extremes('max'),
      samples: this.samples,
    };
  }
}

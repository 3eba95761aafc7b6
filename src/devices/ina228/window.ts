import { significant } from '../../common/index.ts';
import type { Sample, Scale } from './protocol/sample.ts';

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
  readonly #bus = new Spread();
  readonly #current = new Spread();
  readonly #power = new Spread();
  #currentSquares = 0;
  #shunt = 0;
  #temperature = 0;
  #overRange = 0;

  add(sample: Sample): void {
    this.samples++;
    this.#bus.add(sample.bus);
    this.#current.add(sample.current);
    this.#power.add(sample.power);
    this.#currentSquares += sample.current * sample.current;
    this.#shunt += sample.shunt;
    this.#temperature += sample.temperature;
    if (sample.isOverRange) this.#overRange++;
    this.unixUs = sample.unixUs;
  }

  summary(scale: Scale): object {
    const mean = (sum: number, unit: number): number => significant((sum / this.samples) * unit, DIGITS);
    // With every sample over the range, the current has no mean to tell. Its extremes still show which end it has passed.
    const ifMeasured = (value: number): number | null => (this.#overRange < this.samples ? value : null);
    const extremes = (end: 'min' | 'max'): object => ({
      voltage: significant(this.#bus[end] * scale.busVolts, DIGITS),
      current: significant(this.#current[end] * scale.amperes, DIGITS),
      power: significant(this.#power[end] * scale.watts, DIGITS),
    });
    return {
      voltage: mean(this.#bus.sum, scale.busVolts),
      current: ifMeasured(mean(this.#current.sum, scale.amperes)),
      power: ifMeasured(mean(this.#power.sum, scale.watts)),
      shunt_voltage: ifMeasured(mean(this.#shunt, scale.shuntVolts)),
      temperature: Number(mean(this.#temperature, scale.celsius).toFixed(2)),
      current_rms: ifMeasured(significant(Math.sqrt(this.#currentSquares / this.samples) * scale.amperes, DIGITS)),
      min: extremes('min'),
      max: extremes('max'),
      samples: this.samples,
      over_range: this.#overRange,
    };
  }
}

import type { SampleBatch } from '../contract/index.ts';
import type { Sample, Scale } from './protocol/sample.ts';

const BATCH_US = 200_000;
const LARGEST_CORRECTION_US = 50_000;
const LARGEST_BATCH = 1000;

/** Collects every sample into batches, by column. */
export class Batcher {
  readonly #scale: Scale;
  readonly #onBatch: (batch: SampleBatch) => void;
  /** Powers of ten that round to one digit finer than a count. Far cheaper than `toPrecision`. */
  readonly #rounding: { volts: number; amperes: number; watts: number };
  #batch: SampleBatch | undefined;
  #firstStreamUs = 0;
  #missing = 0;
  #last = { unixUs: 0, streamUs: 0 };

  constructor(scale: Scale, onBatch: (batch: SampleBatch) => void) {
    const factorFor = (count: number): number => 10 ** Math.ceil(1 - Math.log10(count));
    this.#scale = scale;
    this.#onBatch = onBatch;
    this.#rounding = {
      volts: factorFor(scale.busVolts),
      amperes: factorFor(scale.amperes),
      watts: factorFor(scale.watts),
    };
  }

  miss(samples: number): void {
    this.#missing += samples;
  }

  add(sample: Sample, correction: Pick<Sample, 'energy' | 'charge'>): void {
    const sinceFirstUs = sample.streamUs - this.#firstStreamUs;
    if (sinceFirstUs >= BATCH_US || sinceFirstUs < 0 || this.#batch?.offset_us.length === LARGEST_BATCH) this.flush();
    if (!this.#batch) {
      this.#batch = {
        time_us: this.#startTimeOf(sample),
        device_time_us: sample.streamUs,
        lost: 0,
        offset_us: [],
        voltage: [],
        current: [],
        power: [],
        shunt_voltage: [],
        temperature: [],
        chip_energy_j: [],
        chip_charge_c: [],
      };
      this.#firstStreamUs = sample.streamUs;
    }
    const { volts, amperes, watts } = this.#rounding;
    if (sample.isOverRange) {
      this.#batch.over_range ??= [];
      this.#batch.over_range.push(this.#batch.offset_us.length);
    }
    // Offsets come from the stream's own timer, which no adjustment of the clock moves.
    this.#batch.offset_us.push(sample.streamUs - this.#firstStreamUs);
    this.#batch.voltage.push(Math.round(sample.bus * this.#scale.busVolts * volts) / volts);
    this.#batch.current.push(Math.round(sample.current * this.#scale.amperes * amperes) / amperes);
    this.#batch.power.push(Math.round(sample.power * this.#scale.watts * watts) / watts);
    this.#batch.shunt_voltage.push(Math.round(sample.shunt * this.#scale.shuntVolts * 1e9) / 1e9);
    this.#batch.temperature.push(Math.round(sample.temperature * this.#scale.celsius * 100) / 100);
    this.#batch.chip_energy_j.push(Math.round((sample.energy + correction.energy) * this.#scale.joules * 1e6) / 1e6);
    this.#batch.chip_charge_c.push(Math.round((sample.charge + correction.charge) * this.#scale.coulombs * 1e6) / 1e6);
    this.#batch.lost += this.#missing;
    this.#missing = 0;
  }

  flush(): void {
    const batch = this.#batch;
    if (!batch) return;
    const spanUs = batch.offset_us.at(-1) ?? 0;
    this.#last = { unixUs: batch.time_us + spanUs, streamUs: this.#firstStreamUs + spanUs };
    this.#batch = undefined;
    this.#onBatch(batch);
  }

  /** A small correction of the clock is spread over several batches, so that time never runs backwards. */
  #startTimeOf({ unixUs, streamUs }: Sample): number {
    const earliestUs = this.#last.unixUs + Math.ceil((streamUs - this.#last.streamUs) / 2);
    return unixUs < earliestUs && earliestUs - unixUs < LARGEST_CORRECTION_US ? earliestUs : unixUs;
  }
}

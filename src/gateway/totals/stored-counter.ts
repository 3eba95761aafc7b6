import { type CounterConfig, type CounterPoint, scaleOf } from '../../devices/index.ts';
import {
  type Ledger,
  lifetimePulsesOf,
  type MeterRecord,
  recomputed,
  rescaled,
  type Scale,
  unitNamed,
  usualLimitOf,
} from '../../metering/index.ts';

/** The stored record of one counter: its total, in the unit that the config gives. */
export class StoredCounter {
  /** As the config gives it. */
  readonly scale: Scale;
  readonly #id: string;
  readonly #config: CounterConfig;
  readonly #ledger: Ledger;

  constructor({ id, config }: CounterPoint, ledger: Ledger) {
    this.#id = id;
    this.#config = config;
    this.scale = scaleOf(config);
    this.#ledger = ledger;
  }

  /** Undefined until the counter has been read once. */
  get record(): MeterRecord | undefined {
    this.applyScale();
    return this.#ledger.counters[this.#id];
  }

  /** The ledger begins a new counter with plain pulses. */
  applyScale(): void {
    const { counters } = this.#ledger;
    counters[this.#id] &&= rescaled(counters[this.#id] as MeterRecord, this.scale);
  }

  /** `max_rate` in pulses a second. Its default depends on the counter's record in `ledger`. */
  meterLimitIn({ counters }: Ledger): number | undefined {
    const record = counters[this.#id];
    if (this.#config.max_rate !== undefined) return this.#inPulsesPerSecond(this.#config.max_rate);
    return record && usualLimitOf(rescaled(record, this.scale));
  }

  noteRate(rate: number): void {
    const { record } = this;
    if (record) record.topRate = Math.max(record.topRate ?? 0, this.#inPulsesPerSecond(rate));
  }

  recompute(): void {
    this.#ledger.counters[this.#id] = recomputed(this.commit() as MeterRecord);
  }

  /** Brings the record up to date for a write, and gives a copy of it. */
  commit(): MeterRecord | undefined {
    const { record } = this;
    if (!record) return undefined;
    record.pulses = lifetimePulsesOf(this.#ledger, this.#id);
    return { ...record };
  }

  #inPulsesPerSecond(rate: number): number {
    return (rate / unitNamed(this.scale.unit).rateFactor) * this.scale.pulsesPerUnit;
  }
}

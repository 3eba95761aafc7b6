import { localDayOf, monotonicMs } from '../../common/index.ts';
import type { CounterConfig, CounterPoint } from '../../devices/index.ts';
import {
  addHeld,
  Calendar,
  countOf,
  type Held,
  type Ledger,
  lifetimePulsesOf,
  type MeterRecord,
  PLAIN_PULSES,
  recomputed,
  rescaled,
  type Scale,
  unitNamed,
  usualLimitOf,
} from '../../metering/index.ts';

/** The stored record of one counter: its total, and its days and months. */
export class StoredCounter {
  /** As the config gives it. */
  readonly scale: Scale;
  readonly #id: string;
  readonly #config: CounterConfig;
  readonly #ledger: Ledger;
  #calendar: Calendar;
  #countInCalendar: number;

  constructor({ id, config }: CounterPoint, ledger: Ledger) {
    this.#id = id;
    this.#config = config;
    this.scale = { unit: config.unit ?? PLAIN_PULSES, pulsesPerUnit: config.pulses_per_unit ?? 1 };
    this.#ledger = ledger;
    this.#calendar = new Calendar(this.record?.periods);
    this.#countInCalendar = this.record?.pulses ?? 0;
  }

  /** Undefined until the counter has been read once. */
  get record(): MeterRecord | undefined {
    const { counters } = this.#ledger;
    counters[this.#id] &&= rescaled(counters[this.#id] as MeterRecord, this.scale);
    return counters[this.#id];
  }

  /** The periods were last brought up to date on another day than today. */
  get isOfAnotherDay(): boolean {
    return localDayOf(this.#calendar.periods?.untilMs ?? 0) !== localDayOf(Date.now());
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

  /** Adds the pulses since the last call, as counted between two times. With no `fromMs`, that call's time is used. */
  addToPeriods(fromMs: number | undefined, toMs: number = Date.now(), scale?: number): void {
    const count = Math.max(this.#countInCalendar, countOf(this.#ledger, this.#id));
    const pulsesPerUnit = scale ?? (this.record ?? this.scale).pulsesPerUnit;
    this.#calendar.book({ amount: (count - this.#countInCalendar) / pulsesPerUnit, fromMs, toMs }, monotonicMs());
    this.#countInCalendar = count;
  }

  /** The count that a board brings with it belongs to no day. */
  leaveOutOfPeriods(): void {
    this.#countInCalendar = Math.max(this.#countInCalendar, countOf(this.#ledger, this.#id));
  }

  onClockSet(stepMs: number): void {
    this.#calendar.onClockSet(stepMs);
  }

  book(step: Held): void {
    addHeld(this.record as MeterRecord, step);
    this.addToPeriods(Math.min(step.fromMs, step.toMs), step.toMs, step.pulsesPerUnit);
  }

  recompute(): void {
    const record = recomputed(this.commit() as MeterRecord);
    this.#ledger.counters[this.#id] = { ...record };
    this.#calendar = new Calendar(record.periods);
  }

  /** Brings the record up to date for a write, and gives a copy of it. */
  commit(): MeterRecord | undefined {
    const { record } = this;
    if (!record) return undefined;
    record.pulses = lifetimePulsesOf(this.#ledger, this.#id);
    record.periods = this.#calendar.periods;
    return { ...record };
  }

  #inPulsesPerSecond(rate: number): number {
    return (rate / unitNamed(this.scale.unit).rateFactor) * this.scale.pulsesPerUnit;
  }
}

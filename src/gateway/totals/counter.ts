import { type Cancel, ExplainedError, isoNow, monotonicMs, type Timers } from '../../common/index.ts';
import type { CounterPoint } from '../../devices/index.ts';
import {
  type AcceptedCounts,
  dialSetTo,
  type MeterRecord,
  PLAIN_PULSES,
  periodValues,
  type Rules,
  type Step,
  type TimedReport,
  unitNamed,
  valuesOf,
} from '../../metering/index.ts';
import type { Saver } from '../../storage/index.ts';
import type { Emit } from '../events.ts';
import type { CounterValues } from '../snapshot.ts';
import { type CounterConnection, CounterRate } from './counter-rate.ts';
import type { StoredCounter } from './stored-counter.ts';

/** One pulse counter. A new rate is emitted at once, and a new total once it is on the disk. */
export class Counter {
  /** Undefined until the first reading is on the disk, or the device has failed to give one. */
  values: CounterValues | undefined;
  readonly point: CounterPoint;
  readonly stored: StoredCounter;
  readonly #saver: Saver;
  readonly #timers: Timers;
  readonly #emit: Emit;
  readonly #rate: CounterRate;
  /** The record that is on the disk. `live` says that no pulse had been missed by then. */
  #committed: { record: MeterRecord; live: boolean } | undefined;
  /** The counter has been read over the present connection. */
  #isLive = false;
  #hasBeenRead = false;
  /** A stored total waits for the first reading, so that a start does not emit the old total and then the new. */
  #mayEmit = false;
  #emitted: { text: string; atMs: number } | undefined;
  #cancelPause: Cancel | undefined;

  constructor(point: CounterPoint, stored: StoredCounter, saver: Saver, timers: Timers, emit: Emit) {
    this.point = point;
    this.stored = stored;
    this.#saver = saver;
    this.#timers = timers;
    this.#emit = emit;
    this.#rate = new CounterRate(point.config, () => {
      if (this.#rate.value) stored.noteRate(this.#rate.value);
      this.#update();
    });
  }

  /** The step is already in the ledger. */
  onStep(
    step: Step,
    before: AcceptedCounts | undefined,
    report: TimedReport,
    rules: Rules,
    connection: CounterConnection,
  ): void {
    const { wallMs } = report.at;
    const wasOfAnotherDay = !this.#isLive && this.stored.isOfAnotherDay;
    if (step.kind === 'first') this.stored.leaveOutOfPeriods();
    // While the counter is live, its new pulses are at most one message old.
    this.stored.addToPeriods(this.#isLive ? wallMs : undefined, wallMs);
    this.#isLive = true;
    if (!this.#hasBeenRead || step.held) void this.#saver.saveNow();
    else if (wasOfAnotherDay || worthSaving(before, step.accepted)) this.#saver.saveSoon();
    this.#hasBeenRead = true;
    this.#rate.onStep(step, report, rules, connection);
  }

  onNewDay(): void {
    if (this.#isLive) this.stored.addToPeriods(Date.now());
    void this.#saver.saveNow();
  }

  onClockSet(stepMs: number): void {
    this.stored.onClockSet(stepMs);
    this.onNewDay();
  }

  disconnect(failed: boolean): void {
    if (this.#isLive) this.stored.addToPeriods(Date.now());
    this.#isLive = false;
    this.#mayEmit ||= failed;
    if (this.#committed) this.#committed.live = false;
    this.#rate.disconnect();
    this.#update();
  }

  async setDial(reading: number): Promise<undefined> {
    const { record } = this.stored;
    if (!record || !this.#hasBeenRead)
      throw new ExplainedError('This counter has not been read yet. Try again in a moment.');
    const { offset, dial, plainOffset } = record;
    Object.assign(record, dialSetTo(reading, this.stored.commit() ?? record, this.stored.scale));
    if (await this.#saver.saveNow()) return;
    Object.assign(record, { offset, dial, plainOffset });
    throw new ExplainedError(`The reading is unchanged. ${this.#saver.error ?? 'The gateway is stopping.'}`);
  }

  async recompute(): Promise<undefined> {
    if (!this.stored.record || this.stored.scale.unit === PLAIN_PULSES)
      throw new ExplainedError('This counter has no total in a unit. Give it pulses_per_unit and unit in the config.');
    this.stored.recompute();
    await this.#saver.saveNow();
  }

  /** Called before each write. The function that it returns is called after the write, and emits the new total. */
  commit(): (written: boolean) => void {
    const record = this.stored.commit();
    const [wasRead, wasLive] = [this.#hasBeenRead, this.#isLive];
    return (written) => {
      if (written && record) this.#committed = { record, live: wasLive && this.#isLive };
      this.#mayEmit ||= wasRead;
      this.#update();
    };
  }

  /** Works the values out, and emits them if they have changed, at most once in `publish_interval_s`. */
  #update(): void {
    if (!this.#committed || !this.#mayEmit) return;
    const { record, live } = this.#committed;
    const { id, config } = this.point;
    const { scale } = this.stored;
    const values = {
      ...valuesOf(record, scale),
      // While the config gives no unit, the periods go on in the meter's.
      ...periodValues(scale.unit === record.unit ? record.periods : undefined, Date.now(), live),
      rate: this.#rate.value,
      rate_unit: unitNamed(scale.unit).rateUnit,
    };
    this.values = { ...values, time: isoNow() };
    const text = JSON.stringify(values);
    if (text === this.#emitted?.text) return;

    this.#cancelPause?.();
    // Without a connection no more is coming, and the gateway may be stopping.
    const pauseMs =
      this.#isLive && this.#emitted ? this.#emitted.atMs + config.publish_interval_s * 1000 - monotonicMs() : 0;
    if (pauseMs > 0) {
      this.#cancelPause = this.#timers.after(pauseMs, () => this.#update());
      return;
    }
    this.#emitted = { text, atMs: monotonicMs() };
    this.#emit({ kind: 'counter', id, values: this.values });
  }
}

/** A report that only confirms a single pulse can wait for the next write. A first true time cannot. */
function worthSaving(before: AcceptedCounts | undefined, after: AcceptedCounts): boolean {
  if (!before || (after.latest.at?.synced && !before.latest.at?.synced)) return true;
  const moved = before.latest.raw !== after.latest.raw || before.latest.count !== after.latest.count;
  return moved || after.confirmed.count - before.confirmed.count > 1;
}

import {
  type Cancel,
  ExplainedError,
  isoNow,
  monotonicMs,
  type OwnProblems,
  type Timers,
  tidy,
} from '../../common/index.ts';
import type { CounterPoint } from '../../devices/index.ts';
import {
  type AcceptedCounts,
  dialSetTo,
  type Entry,
  type MeterRecord,
  type Moment,
  type PeriodValues,
  PLAIN_PULSES,
  periodValues,
  type Rules,
  type Step,
  type TimedReport,
  totalsOf,
  UNKNOWN_PERIODS,
  unitNamed,
  valuesOf,
} from '../../metering/index.ts';
import type { Saver } from '../../storage/index.ts';
import type { Emit } from '../events.ts';
import type { CounterValues } from '../snapshot.ts';
import { type CounterConnection, CounterRate } from './counter-rate.ts';
import { LeakWatch } from './leak-watch.ts';
import type { Recorder } from './recorder.ts';
import type { StoredCounter } from './stored-counter.ts';

interface CounterInputs {
  stored: StoredCounter;
  recorder: Recorder;
  saver: Saver;
  problems: Pick<OwnProblems, 'set'>;
  timers: Timers;
  emit: Emit;
}

/** One pulse counter. A new rate is emitted at once, and a new total once it is on the disk. */
export class Counter {
  /** Undefined until the first reading is on the disk, or the device has failed to give one. */
  values: CounterValues | undefined;
  readonly point: CounterPoint;
  readonly stored: StoredCounter;
  readonly recorder: Recorder;
  readonly #saver: Saver;
  readonly #timers: Timers;
  readonly #emit: Emit;
  readonly #rate: CounterRate;
  readonly #leakWatch: LeakWatch;
  /** What is on the disk. `live` says that no pulse had been missed by then. */
  #committed: { record: MeterRecord; entries: Entry[] | undefined; live: boolean } | undefined;
  #periods: PeriodValues = UNKNOWN_PERIODS;
  #leak = false;
  /** The counter has been read over the present connection. */
  #isLive = false;
  #hasBeenRead = false;
  /** The last reading over this connection, of a device whose silence means that no pulse has come. */
  #quietSince: Moment | undefined;
  /** A stored total waits for the first reading, so that a start does not emit the old total and then the new. */
  #mayEmit = false;
  #emitted: { text: string; time: string; atMs: number } | undefined;
  #cancelPause: Cancel | undefined;

  constructor(point: CounterPoint, { stored, recorder, saver, problems, timers, emit }: CounterInputs) {
    this.point = point;
    this.stored = stored;
    this.recorder = recorder;
    this.#leakWatch = new LeakWatch(point, stored, problems);
    this.#saver = saver;
    this.#timers = timers;
    this.#emit = emit;
    this.#rate = new CounterRate(point.config, () => this.#update());
  }

  /** The step is already in the ledger. */
  onStep(
    step: Step,
    before: AcceptedCounts | undefined,
    report: TimedReport,
    rules: Rules,
    connection: CounterConnection,
  ): void {
    const previous = before?.latest;
    const pulses = previous ? Math.max(0, step.accepted.latest.count - previous.count) : 0;
    this.stored.applyScale();
    this.recorder.onReading(report.at, previous?.at);
    this.#leakWatch.onReading(pulses, report.at, previous?.at, connection.timers, () => void this.#saver.saveNow());
    if (!this.#hasBeenRead || step.held) void this.#saver.saveNow();
    else if (worthSaving(before, step.accepted)) this.#saver.saveSoon();
    this.#quietSince = rules.reportsEachPulse ? report.at : undefined;
    this.#isLive = true;
    this.#hasBeenRead = true;
    const rateBefore = this.#rate.value;
    this.#rate.onStep(step, report, rules, connection);
    // One damaged count can make one high rate, which must not raise the meter's limit for good.
    if (pulses > 0 && rateBefore && this.#rate.value) this.stored.noteRate(Math.min(rateBefore, this.#rate.value));
  }

  disconnect(failed: boolean, now: Moment): void {
    if (this.#quietSince) this.recorder.onSilenceEnded(now, this.#quietSince);
    this.#quietSince = undefined;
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
    const { offset, dial, earlierDials, plainOffset } = record;
    Object.assign(record, dialSetTo(reading, this.stored.commit() ?? record, this.stored.scale, Date.now()));
    if (await this.#saver.saveNow()) return;
    Object.assign(record, { offset, dial, earlierDials, plainOffset });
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
    const entries = this.recorder.shownEntries();
    const [wasRead, wasLive, leak] = [this.#hasBeenRead, this.#isLive, this.#leakWatch.leak];
    return (written) => {
      if (written && record) this.#committed = { record, entries, live: wasLive && this.#isLive };
      this.#mayEmit ||= wasRead;
      // An alarm goes out even if the write has failed, and does not wait for `publish_interval_s`.
      if (leak !== this.#leak) this.#emitted = undefined;
      this.#leak = leak;
      this.#updatePeriods();
    };
  }

  #updatePeriods(): void {
    const { record, entries, live = false } = this.#committed ?? {};
    // While the config gives no unit, the record goes on in the meter's.
    const isKnown = record && entries && record.unit === this.stored.scale.unit;
    this.#periods = isKnown
      ? periodValues(entries, totalsOf(record), this.recorder.presentPeriods, live)
      : UNKNOWN_PERIODS;
    this.#update();
  }

  /** Works the values out, and emits them if they have changed, at most once in `publish_interval_s`. */
  #update(): void {
    if (!this.#committed || !this.#mayEmit) return;
    const { record } = this.#committed;
    const { id, config } = this.point;
    const { scale } = this.stored;
    const values = {
      ...valuesOf(record, scale),
      ...this.#periods,
      leak: this.#leak,
      rate: this.#rate.value,
      rate_unit: unitNamed(scale.unit).rateUnit,
    };
    const dialSetTo = record.dial && record.unit === scale.unit ? tidy(record.dial.reading) : null;
    const text = JSON.stringify([values, dialSetTo]);
    // This runs after any device's write, which must not make unchanged values look new.
    const unchanged = text === this.#emitted?.text ? this.#emitted : undefined;
    this.values = { ...values, time: unchanged?.time ?? isoNow() };
    if (unchanged) return;

    this.#cancelPause?.();
    // Without a connection no more is coming, and the gateway may be stopping.
    const pauseMs =
      this.#isLive && this.#emitted ? this.#emitted.atMs + config.publish_interval_s * 1000 - monotonicMs() : 0;
    if (pauseMs > 0) {
      this.#cancelPause = this.#timers.after(pauseMs, () => this.#update());
      return;
    }
    this.#emitted = { text, time: this.values.time, atMs: monotonicMs() };
    this.#emit({ kind: 'counter', id, values: this.values, dialSetTo });
  }
}

/** A report that only confirms a single pulse can wait for the next write. A first true time cannot. */
function worthSaving(before: AcceptedCounts | undefined, after: AcceptedCounts): boolean {
  if (!before || (after.latest.at?.synced && !before.latest.at?.synced)) return true;
  const moved = before.latest.raw !== after.latest.raw || before.latest.count !== after.latest.count;
  return moved || after.confirmed.count - before.confirmed.count > 1;
}

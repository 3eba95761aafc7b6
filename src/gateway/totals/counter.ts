import { type Cancel, ExplainedError, isoNow, monotonicMs } from '../../common/index.ts';
import type { CounterPoint } from '../../devices/index.ts';
import {
  type AcceptedCounts,
  type MeterRecord,
  periodValues,
  type Rules,
  type Step,
  type TimedReport,
  unitNamed,
  valuesOf,
} from '../../metering/index.ts';
import type { CounterValues } from '../snapshot.ts';
import type { Surroundings } from '../surroundings.ts';
import { CounterBook } from './counter-book.ts';
import { CounterRate, type Watch } from './counter-rate.ts';

export type { Watch };

/** One pulse counter. It publishes the rate at once, and the total once it is on the disk. */
export class Counter {
  values: CounterValues | undefined;
  readonly #point: CounterPoint;
  readonly #around: Surroundings;
  readonly #book: CounterBook;
  readonly #rate: CounterRate;
  /** What is on the disk. `live` says that nothing had been missed by then. */
  #committed: { record: MeterRecord; live: boolean } | undefined;
  /** When it was last read, while its device is connected. */
  #readAtWallMs: number | undefined;
  #hasBeenRead = false;
  /** A stored total waits for the first reading, so that a start does not publish two. */
  #mayPublish = false;
  #published: { text: string; atMs: number } | undefined;
  #cancelPause: Cancel | undefined;

  constructor(point: CounterPoint, around: Surroundings) {
    this.#point = point;
    this.#around = around;
    this.#book = new CounterBook(point, around);
    this.#rate = new CounterRate(point.config, () => this.#publish());
  }

  onStep(step: Step, before: AcceptedCounts | undefined, report: TimedReport, rules: Rules, watch: Watch): void {
    const { store } = this.#around;
    const { wallMs } = report.at;
    const wasWatched = this.#readAtWallMs !== undefined;
    const wasOfAnotherDay = !wasWatched && this.#book.isOfAnotherDay;
    if (step.kind === 'first') this.#book.leaveUndated();
    // While it is watched, pulses are as good as new: at most one message old.
    this.#book.date(wasWatched ? wallMs : undefined, wallMs);
    this.#readAtWallMs = wallMs;
    if (step.held) this.#book.showHeld();
    if (!this.#hasBeenRead || step.held) void store.saveNow();
    else if (wasOfAnotherDay || worthSaving(before, step.accepted)) store.saveSoon();
    this.#hasBeenRead = true;
    this.#rate.onStep(step, report, rules, watch);
  }

  onNewDay(): void {
    if (this.#readAtWallMs !== undefined) this.#book.date(Date.now());
    void this.#around.store.saveNow();
  }

  onClockSet(stepMs: number): void {
    this.#book.onClockSet(stepMs);
    this.onNewDay();
  }

  disconnect(failed: boolean): void {
    if (this.#readAtWallMs !== undefined) this.#book.date(Date.now());
    this.#readAtWallMs = undefined;
    this.#mayPublish ||= failed;
    if (this.#committed) this.#committed.live = false;
    this.#rate.disconnect();
    this.#publish();
  }

  async setReading(reading: number): Promise<undefined> {
    const { record } = this.#book;
    if (!record || !this.#hasBeenRead)
      throw new ExplainedError('This counter has not been read yet. Try again in a moment.');
    const { store } = this.#around;
    const { offset } = record;
    record.offset = reading - valuesOf(this.#book.commit() ?? record).total;
    if (await store.saveNow()) return;
    record.offset = offset;
    throw new ExplainedError(`The reading is unchanged. ${store.error ?? 'The gateway is stopping.'}`);
  }

  async settleHeld(choice: 'book' | 'discard'): Promise<undefined> {
    if (!this.#book.record?.held.length) throw new ExplainedError('This counter holds no pulses.');
    this.#book.settleHeld(choice);
    await this.#around.store.saveNow();
  }

  commit(): (written: boolean) => void {
    const record = this.#book.commit();
    const [wasRead, live] = [this.#hasBeenRead, this.#readAtWallMs !== undefined];
    return (written) => {
      if (written && record) this.#committed = { record, live: live && this.#readAtWallMs !== undefined };
      this.#mayPublish ||= wasRead;
      this.#publish();
    };
  }

  #publish(): void {
    if (!this.#committed || !this.#mayPublish) return;
    const { record, live } = this.#committed;
    const { id, config } = this.#point;
    const values = {
      ...valuesOf(record),
      ...periodValues(record.periods, Date.now(), live),
      rate: this.#rate.value,
      rate_unit: unitNamed(record.unit).rateUnit,
    };
    const text = JSON.stringify(values);
    this.values = { ...values, time: isoNow() };
    if (text === this.#published?.text) return;

    this.#cancelPause?.();
    // Without a connection no more is coming, and the gateway may be stopping.
    const pauseMs =
      this.#readAtWallMs === undefined || !this.#published
        ? 0
        : this.#published.atMs + config.publish_interval_s * 1000 - monotonicMs();
    if (pauseMs > 0) {
      this.#cancelPause = this.#around.life.after(pauseMs, () => this.#publish());
      return;
    }
    this.#published = { text, atMs: monotonicMs() };
    this.#around.emit({ kind: 'counter', id, values: this.values });
  }
}

/** That a single pulse has been confirmed can wait for the next write. */
function worthSaving(before: AcceptedCounts | undefined, after: AcceptedCounts): boolean {
  if (!before) return true;
  const moved = before.latest.raw !== after.latest.raw || before.latest.count !== after.latest.count;
  return moved || after.confirmed.count - before.confirmed.count > 1;
}

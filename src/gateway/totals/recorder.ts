import { QUARTER_HOUR_MS, type Stamp, timeZoneInForce } from '../../common/index.ts';
import {
  addLate,
  asShown,
  type BillingDays,
  beginRecord,
  catchUpWithFiles,
  type Entry,
  fillOutline,
  firstOf,
  type Held,
  isClockBehind,
  isGap,
  type Ledger,
  lastOf,
  type Moment,
  moveWithClock,
  noteCount,
  Outliner,
  type PresentPeriods,
  presentPeriods,
  quarterHourOf,
  SHORT_SPAN_MS,
  seriesOf,
  type UseRecord,
} from '../../metering/index.ts';
import type { RecordStore, Saver } from '../../storage/index.ts';
import { RecordFiler } from './record-filer.ts';

export interface RecorderInputs {
  deviceName: string;
  ledger: Ledger;
  files: Pick<RecordStore, 'read' | 'write'>;
  saver: Saver;
}

/** Keeps the record of one total: a counter's, or one of a monitor's energies. */
export class Recorder {
  /** The time of the record's last entry, while the clock has long been behind that. */
  endMsIfClockBehind: number | undefined;
  readonly #id: string;
  readonly #billing: BillingDays;
  readonly #inputs: RecorderInputs;
  readonly #filer: RecordFiler;
  readonly #outliner: Outliner;
  #notedMs: number | undefined;
  #present: (PresentPeriods & { zone: string }) | undefined;

  constructor(id: string, billing: BillingDays, inputs: RecorderInputs) {
    this.#id = id;
    this.#billing = billing;
    this.#inputs = inputs;
    this.#filer = new RecordFiler(`${inputs.deviceName}-${id}`, inputs.files);
    this.#outliner = new Outliner(inputs.files);
  }

  get presentPeriods(): PresentPeriods {
    const [known, nowMs, zone] = [this.#present, Date.now(), timeZoneInForce()];
    if (known?.zone === zone && nowMs >= known.starts.today && nowMs < known.tomorrowMs) return known;
    this.#present = { ...presentPeriods(nowMs, this.#billing), zone };
    return this.#present;
  }

  get #record(): UseRecord | undefined {
    return seriesOf(this.#inputs.ledger, this.#id)?.record;
  }

  /** Called when a reading is in the ledger. The count that a board brings with it belongs to no period. */
  onReading(now: Moment, previous: Moment | undefined): void {
    const { ledger, files, saver } = this.#inputs;
    const series = seriesOf(ledger, this.#id);
    if (!series) return;
    const { record, count } = series;
    if (record && this.#notedMs === undefined) {
      fillOutline(record, files);
      catchUpWithFiles(record, files, count, now.wallMs);
    }
    if (record) noteCount(record, files, count, now, previous);
    else series.setRecord(beginRecord(count, now));
    if (record?.undated) this.#holdWithUndated(lastOf(record)[0], now.wallMs);
    this.endMsIfClockBehind = record && isClockBehind(record) ? lastOf(record)[0] : undefined;
    // Even with no use, a write each quarter-hour keeps a power cut's gap from reaching further back than that.
    const isNewQuarter = quarterHourOf(now.wallMs) !== quarterHourOf(this.#notedMs ?? 0);
    if (isNewQuarter && (count > 0 || isGap(previous, now))) saver.saveSoon();
    this.#notedMs = now.wallMs;
  }

  /** The device would have told of any pulse since its last reading, unless the machine has slept meanwhile. */
  onSilenceEnded(now: Moment, lastReading: Moment): void {
    if (now.uptimeMs - lastReading.uptimeMs <= SHORT_SPAN_MS) this.onReading(now, lastReading);
  }

  /** Called when held pulses are in the ledger. */
  onHeldBooked({ pulses, fromMs, toMs }: Held): void {
    const { record, count = 0 } = seriesOf(this.#inputs.ledger, this.#id) ?? {};
    // Where the record does not have their gap yet, the next reading brings them in with it.
    if (!record || lastOf(record)[0] === firstOf(record)[0] || (record.undated && toMs >= lastOf(record)[0])) return;
    addLate(record, this.#inputs.files, Math.min(pulses, count - lastOf(record)[1]), fromMs, toMs);
  }

  onClockSet(now: Stamp): void {
    const record = this.#record;
    const move = record && moveWithClock(record, this.#inputs.files, now);
    if (!move) return;
    const moved = (atMs: number): number => (atMs >= move.fromMs && atMs <= move.toMs ? atMs + move.stepMs : atMs);
    this.#changeHeld((step) => ({ ...step, fromMs: moved(step.fromMs), toMs: moved(step.toMs) }));
  }

  /** The record, cut down to what the present periods need. */
  outline(): UseRecord | undefined {
    const record = this.#record;
    // Whether the clock is likely to be right depends on the entries around its time.
    const quarterMs = record?.undated && quarterHourOf(record.undated.clockMs);
    const clockMs = quarterMs === undefined ? [] : [quarterMs, quarterMs + QUARTER_HOUR_MS];
    return record && this.#outliner.outlineOf(record, [...Object.values(this.presentPeriods.starts), ...clockMs]);
  }

  /** The entries from which the present periods can be worked out. They end at the total. */
  shownEntries(): Entry[] | undefined {
    const { ledger, files } = this.#inputs;
    const outline = this.outline();
    return outline && asShown(outline, files, seriesOf(ledger, this.#id)?.count ?? 0).recent;
  }

  /** Called before each write. The function that it returns is called after the write. */
  commit(): (written: boolean) => void {
    const record = this.#record;
    const fileAfterWrite = record && !record.isOutline ? this.#filer.prepare(record) : undefined;
    return (written) => written && fileAfterWrite?.();
  }

  /** Held pulses whose gap has no date, or has lost it, belong where the undated use will go: after the last entry. */
  #holdWithUndated(lastMs: number, nowMs: number): void {
    const hasNoDate = ({ toMs }: Held): boolean => toMs === nowMs || toMs > lastMs;
    this.#changeHeld((step) => (hasNoDate(step) ? { ...step, fromMs: lastMs, toMs: lastMs } : step));
  }

  #changeHeld(change: (step: Held) => Held): void {
    const meter = this.#inputs.ledger.counters[this.#id];
    if (meter) meter.held = meter.held.map(change);
  }
}

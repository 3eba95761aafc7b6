import { type Stamp, timeZoneInForce } from '../../common/index.ts';
import {
  addLate,
  asShown,
  type BillingDays,
  beginRecord,
  type Entry,
  goOnFromFiles,
  type Held,
  isClockBehind,
  type Ledger,
  lastOf,
  type Moment,
  moveWithClock,
  noteCount,
  Outliner,
  type PresentPeriods,
  presentPeriods,
  quarterHourOf,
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
  aheadOfClockMs: number | undefined;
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
    if (record && this.#notedMs === undefined) goOnFromFiles(record, files, [now.wallMs, count]);
    if (record) noteCount(record, files, count, now, previous);
    else series.setRecord(beginRecord(count, now));
    this.aheadOfClockMs = record && isClockBehind(record) ? lastOf(record)[0] : undefined;
    // Even with no use, a write each quarter-hour keeps a power cut's gap from reaching further back than that.
    if (count > 0 && quarterHourOf(now.wallMs) !== quarterHourOf(this.#notedMs ?? 0)) saver.saveSoon();
    this.#notedMs = now.wallMs;
  }

  /** Called when held pulses are in the ledger. */
  onHeldBooked({ pulses, fromMs, toMs }: Held): void {
    const { record, count = 0 } = seriesOf(this.#inputs.ledger, this.#id) ?? {};
    // A gap that has no date yet gets these pulses along with its others.
    if (!record || (record.undated && toMs > lastOf(record)[0])) return;
    addLate(record, this.#inputs.files, Math.min(pulses, count - lastOf(record)[1]), fromMs, toMs);
  }

  onClockSet(now: Stamp): void {
    const record = this.#record;
    if (record) moveWithClock(record, this.#inputs.files, now);
  }

  /** The record, cut down to what the present periods need. */
  outline(): UseRecord | undefined {
    const record = this.#record;
    const clockMs = record?.undated ? [quarterHourOf(record.undated.clockMs)] : [];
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
    const file = record && !record.isOutline ? this.#filer.commit(record) : undefined;
    return (written) => written && file?.();
  }
}

import { randomBytes } from 'node:crypto';
import { HOUR_MS, monotonicMs, QUARTER_HOUR_MS, type Stamp, timeZoneInForce } from '../../common/index.ts';
import {
  addLate,
  asShown,
  type BillingDays,
  beginRecord,
  CALENDAR_DAYS,
  CLOCKS_AGREE_MS,
  catchUpWithFiles,
  dropShortBoots,
  type Entry,
  fillOutline,
  firstOf,
  type Held,
  isClockBehind,
  isGap,
  lastOf,
  type Moment,
  markTimeBeforeUpgrade,
  moveWithClock,
  noteCount,
  Outliner,
  type PresentPeriods,
  presentPeriods,
  quarterHourOf,
  raiseToRecord,
  type Series,
  SHORT_SPAN_MS,
  type Span,
  seriesOf,
  thinned,
  type UseRecord,
} from '../../metering/index.ts';
import type { Context } from '../context.ts';

/** Entries move from the state into the files when there are this many. For a busy counter, that is once an hour. */
const FILED_AT_ENTRIES = 9;
/** These entries stay in both the state and the files, so that a backup of a running gateway misses none. */
const KEPT_ENTRIES = 5;
const RETRY_MS = 60_000;

/** Keeps the record of one total: a counter's, or one of a monitor's energies. */
export class Recorder {
  readonly id: string;
  /** The time of the record's last entry, while the clock has long been behind that. */
  endMsIfClockBehind: number | undefined;
  /** The files know of more use than an old state does, so its total is not to be shown before the board is read. */
  isRecordAheadOfTotal = false;
  readonly #context: Pick<Context, 'name' | 'stored' | 'store'>;
  readonly #files: Context['store']['recordFiles'];
  readonly #outliner: Outliner;
  #billing = CALENDAR_DAYS;
  #notedMs: number | undefined;
  #present: (PresentPeriods & { zone: string }) | undefined;
  /** The entries that are filed once the state is written, and the list that they were taken from. */
  #filing: { record: UseRecord; list: Entry[]; entries: Entry[]; replacesAll: boolean } | undefined;
  #isFiling = false;
  /** The list of recent entries, as the files agree with it. A change of the past makes a new list. */
  #filedList: Entry[] | undefined;
  #failure: { firstMs: number; lastMs: number } | undefined;

  constructor(id: string, context: Pick<Context, 'name' | 'stored' | 'store'>) {
    this.id = id;
    this.#context = context;
    this.#files = context.store.recordFiles;
    this.#outliner = new Outliner(this.#files);
    this.#openFiles();
    const { record, count = 0 } = seriesOf(context.stored, id) ?? {};
    this.isRecordAheadOfTotal = record !== undefined && lastOf(record)[1] > count;
  }

  setBilling(billing: BillingDays): void {
    this.#billing = billing;
    this.#present = undefined;
  }

  get presentPeriods(): PresentPeriods {
    const known = this.#present;
    const nowMs = Date.now();
    const zone = timeZoneInForce();
    if (known?.zone === zone && nowMs >= known.starts.today && nowMs < known.tomorrowMs) return known;
    this.#present = { ...presentPeriods(nowMs, this.#billing), zone };
    return this.#present;
  }

  get #record(): UseRecord | undefined {
    return seriesOf(this.#context.stored, this.id)?.record;
  }

  /** Called when the board has shown `raw`, before `onReading`. */
  raiseTotalIfBehind(raw: number, hasRestarted: boolean, now: Moment): void {
    if (!this.isRecordAheadOfTotal) return;
    raiseToRecord(this.#context.stored, this.#files, this.id, raw, hasRestarted, now.wallMs);
    this.isRecordAheadOfTotal = false;
  }

  /** Called when a reading with so many new pulses is in the ledger. The count that a board brings with it belongs to no period. */
  onReading(now: Moment, previous: Moment | undefined, pulses = 0): void {
    const { stored, store } = this.#context;
    const files = this.#files;
    if (this.#notedMs === undefined) this.#openFiles();
    const series = seriesOf(stored, this.id);
    if (!series) return;
    const { count } = series;
    const record = series.record ?? beginRecord(previous ? count : count - pulses, now);
    const gap = now.synced && dropShortBoots(record, files, now);
    if (gap)
      this.#changeSpans((span) =>
        span.toMs > gap.fromMs && span.toMs < gap.toMs ? { ...span, toMs: gap.toMs } : span,
      );
    if (series.record || lastOf(record)[1] < count) noteCount(record, files, count, now, previous);
    series.setRecord(record);
    if (record.undated) this.#keepWithUndated(lastOf(record)[0], now.wallMs);
    this.endMsIfClockBehind = isClockBehind(record) ? lastOf(record)[0] : undefined;
    // Even with no use, a write each quarter-hour keeps a power cut's gap from reaching further back than that.
    const isNewQuarter = quarterHourOf(now.wallMs) !== quarterHourOf(this.#notedMs ?? 0);
    if (isNewQuarter && (count > 0 || isGap(previous, now))) store.saveSoon();
    if (isNewQuarter) files.tellOfMissing(record);
    this.#notedMs = now.wallMs;
  }

  /** The device would have told of any pulse since its last reading, unless the machine has slept meanwhile. */
  onSilenceEnded(now: Moment, lastReading: Moment): void {
    if (now.uptimeMs - lastReading.uptimeMs <= SHORT_SPAN_MS) this.onReading(now, lastReading);
  }

  /** Called when held pulses are in the ledger. */
  onHeldBooked({ pulses, fromMs, toMs }: Held): void {
    const { record, count = 0 } = seriesOf(this.#context.stored, this.id) ?? {};
    // Where the record does not have their gap yet, the next reading brings them in with it.
    if (!record || lastOf(record)[0] === firstOf(record)[0]) return;
    const [lastMs, lastCount] = lastOf(record);
    const { undated } = record;
    if (toMs < lastMs + (undated ? 0 : CLOCKS_AGREE_MS))
      addLate(record, this.#files, Math.min(pulses, count - lastCount), fromMs, toMs);
    else if (undated?.firstOfBoot) undated.firstOfBoot.count += pulses;
  }

  onClockSet(now: Stamp): void {
    const record = this.#record;
    const move = record && moveWithClock(record, this.#files, now);
    if (!move) return;
    const moved = (atMs: number): number => (atMs >= move.fromMs ? atMs + move.stepMs : atMs);
    this.#changeSpans(({ fromMs, toMs }) => ({ fromMs: moved(fromMs), toMs: moved(toMs) }));
  }

  /** The record, cut down to what the present periods need. */
  outline(): UseRecord | undefined {
    const record = this.#record;
    // Whether the clock is likely to be right depends on the entries around its time.
    const quarterMs = record?.undated && quarterHourOf(record.undated.clockMs);
    const clockMs = quarterMs === undefined ? [] : [quarterMs, quarterMs + QUARTER_HOUR_MS];
    return record && this.#outliner.outlineOf(record, [...Object.values(this.presentPeriods.starts), ...clockMs]);
  }

  /** What the present periods are worked out from. It ends at the total. */
  shown(): UseRecord | undefined {
    const outline = this.outline();
    return outline && asShown(outline, this.#files, seriesOf(this.#context.stored, this.id) as Series);
  }

  beforeWrite(): void {
    const record = this.#record;
    this.#filing = undefined;
    if (!record || record.isOutline || this.#isFiling) return;
    const { recent } = record;
    // The folder is named before it is needed, so that even the earliest backup knows where its record goes on.
    record.folder ??= newFolderFor(`${this.#context.name}-${this.id}`);
    const hasChanged = this.#filedList ? recent !== this.#filedList : lastOf(record)[1] > firstOf(record)[1];
    const isDue = recent.length >= FILED_AT_ENTRIES || hasChanged;
    if (!isDue || (this.#failure && monotonicMs() - this.#failure.lastMs < RETRY_MS)) return;
    this.#files.tellOfMissing(record);
    this.#filing = { record, list: recent, entries: [...recent], replacesAll: !record.first };
  }

  /** Called when the state is on the disk. The files never hold an entry that the state has not had. */
  async afterWrite(): Promise<void> {
    if (!this.#filing) return;
    const { record, list, entries, replacesAll } = this.#filing;
    this.#isFiling = true;
    const written = await this.#files.write(record.folder as string, entries, replacesAll);
    this.#isFiling = false;
    this.#failure = written ? undefined : { firstMs: monotonicMs(), ...this.#failure, lastMs: monotonicMs() };
    // A new list means that the entries were changed meanwhile, so the files are out of date again.
    if (record.recent !== list) return;
    if (written && entries.length > KEPT_ENTRIES) {
      record.first = firstOf(record);
      record.recent = record.recent.slice(entries.length - KEPT_ENTRIES);
    }
    if (written) this.#filedList = record.recent;
    // The state must not outgrow its own files on a full disk.
    if (this.#failure && this.#failure.lastMs - this.#failure.firstMs > HOUR_MS) record.recent = thinned(record.recent);
  }

  #openFiles(): void {
    const series = seriesOf(this.#context.stored, this.id);
    if (!series?.record) return;
    fillOutline(series.record, this.#files);
    catchUpWithFiles(series, this.#files);
    markTimeBeforeUpgrade(series.record, this.#files);
    this.#filedList ??= series.record.recent;
    this.#files.tellOfMissing(series.record);
  }

  /** A gap that has no date, or has lost it, belongs where the undated use will go: after the last entry. */
  #keepWithUndated(lastMs: number, nowMs: number): void {
    this.#changeSpans((span) =>
      span.toMs === nowMs || span.toMs > lastMs ? { fromMs: Math.min(span.fromMs, lastMs), toMs: lastMs } : span,
    );
  }

  /** Changes the times of the marks and of the held pulses. */
  #changeSpans(change: (span: Span) => Span): void {
    const meter = this.#context.stored.counters[this.id];
    const record = this.#record;
    if (meter) meter.held = meter.held.map((step) => ({ ...step, ...change(step) }));
    if (record?.marks) record.marks = record.marks.map((span) => ({ ...span, ...change(span) }));
  }
}

function newFolderFor(name: string): string {
  return `${name.replace(/[^\w-]/g, '_').slice(0, 100)}-${randomBytes(4).toString('hex')}`;
}

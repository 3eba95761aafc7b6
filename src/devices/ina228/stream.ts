import { isoNow, monotonicMs } from '../../common/index.ts';
import { ENERGY } from '../../metering/index.ts';
import type { Link } from '../contract/index.ts';
import { Batcher } from './batcher.ts';
import type { Chip } from './chip.ts';
import type { Ina228Memory } from './description.ts';
import { FlowWatch } from './flow-watch.ts';
import { LossCounter } from './loss.ts';
import { ACCUMULATOR_RULES, Sample, type Scale } from './protocol/sample.ts';
import { SampleWatch } from './sample-watch.ts';
import { SanityCheck } from './sanity.ts';
import { Window } from './window.ts';

/** Samples left over from the previous stream arrive within this time of the start. */
const STALE_WITHIN_MS = 500;
const LATENESS_MS = 300;
/** The totals lag by no more than this, however long a window is. A longer pause between two conversions is a gap. */
const BOOKING_US = 1_000_000;
const LATEST_DATE_US = 2 ** 53;

interface StreamOptions {
  windowMs: number;
  /** If false, the stream only keeps the totals up to date, and publishes no measurements or samples. */
  publishes: boolean;
  /** The stream before this one, whose last samples may still be in the monitor's queue. */
  previous: Stream | undefined;
}

/** One run of samples, from STREAM_START to STREAM_STOP. A stream has one scale, so no window can mix two. */
export class Stream {
  /** Called at each good sample, once the totals have taken in this stream's accumulators. */
  onFresh: (() => void) | undefined;
  /** Set from the start of the stream, or from a pause in it, until the totals have taken in the accumulators. */
  #gap: { unseenMs?: number; isReported?: boolean } | undefined = {};
  readonly #link: Link<object, Ina228Memory>;
  readonly #watch: SampleWatch;
  readonly #flow: FlowWatch;
  readonly #scale: Scale;
  readonly #longestPauseUs: number;
  readonly #publishes: boolean;
  readonly #sample = new Sample();
  readonly #loss = new LossCounter();
  readonly #sanity = new SanityCheck();
  readonly #startedAtMs = monotonicMs();
  /** Where the previous stream ended, to recognise its leftover samples. Cleared at the first fresh sample. */
  #before: { originUs: number; streamUs: number } | undefined;
  #windowUs: number;
  #window = new Window();
  #windowEndUs = 0;
  #windowOpenedAtMs = 0;
  #batcher: Batcher | undefined;
  #batchedAtLastTick = 0;
  #lost = 0;

  constructor(link: Link<object, Ina228Memory>, chip: Chip, { windowMs, publishes, previous }: StreamOptions) {
    this.#watch = new SampleWatch(link, chip);
    this.#link = link;
    this.#scale = chip.scale;
    this.#flow = new FlowWatch(chip.scale, chip.conversionMs);
    this.#longestPauseUs = BOOKING_US + 2000 * chip.conversionMs;
    this.#publishes = publishes;
    this.#windowUs = windowMs * 1000;
    const last = previous ? previous.#sample : this.#sample;
    this.#before = { originUs: previous ? last.unixUs - last.streamUs : Number.NaN, streamUs: last.streamUs };
  }

  set windowMs(windowMs: number) {
    if (windowMs * 1000 === this.#windowUs) return;
    this.#closeWindow();
    this.#windowUs = windowMs * 1000;
    this.#windowEndUs = 0;
  }

  set batches(wanted: boolean) {
    if (!wanted) this.#batcher?.flush();
    const report = (): Batcher => new Batcher(this.#scale, (batch) => this.#link.report({ kind: 'samples', batch }));
    this.#batcher = wanted && this.#publishes ? (this.#batcher ?? report()) : undefined;
  }

  onEvent(sequence: number): void {
    if (!this.#before) this.#loss.onEvent(sequence);
  }

  onSample(view: DataView, at: number, sequence: number): void {
    const sample = this.#sample;
    sample.read(view, at);
    if (this.#before && this.#isStale(this.#before)) return;

    const lost = this.#loss.onSample(sequence, sample.streamUs);
    if (lost > 0) this.#onLoss(lost);
    const { flaw } = sample;
    if (flaw || !this.#sanity.passes(sample)) {
      if (flaw) this.#watch.onFlaw(flaw);
      this.#link.addToFigure('bad_samples');
      this.#batcher?.miss(1);
      return;
    }
    this.#watch.good++;
    sample.correct(this.#scale);
    if (sample.overflows) this.#watch.onOverflow(sample);
    const pauseUs = sample.streamUs - this.#flow.streamUs;
    // A repeated STREAM_START sets the stream's timer back.
    if (pauseUs > this.#longestPauseUs || pauseUs < 0) this.#beginGap(pauseUs);
    if (sample.streamUs >= this.#windowEndUs) this.#nextWindow();
    this.#flow.add(sample);
    if (this.#gap) this.#book();
    if (this.#window.samples === 0) this.#windowOpenedAtMs = monotonicMs();
    this.#window.add(sample);
    this.#batcher?.add(sample, this.#flow.correction);
    if (!this.#gap) this.onFresh?.();
  }

  /** Closes an overdue window or batch: with a slow converter, the sample that would close it comes late. */
  tick(): void {
    this.#watch.tick();
    if (monotonicMs() - this.#windowOpenedAtMs > this.#windowUs / 1000 + LATENESS_MS) this.#closeWindow();
    else if (this.#windowUs > BOOKING_US && this.#window.samples > 0) this.#book();
    if (this.#sample.streamUs === this.#batchedAtLastTick) this.#batcher?.flush();
    this.#batchedAtLastTick = this.#sample.streamUs;
  }

  end(): void {
    this.#closeWindow();
    this.#batcher?.flush();
  }

  /** A sample is stale if its stream time is too late for this stream, or if it continues the previous stream. */
  #isStale(before: { originUs: number; streamUs: number }): boolean {
    const { unixUs, streamUs } = this.#sample;
    const runningMs = monotonicMs() - this.#startedAtMs;
    const continuesPrevious = Math.abs(unixUs - streamUs - before.originUs) < 100 && streamUs > before.streamUs;
    const stale = runningMs < STALE_WITHIN_MS && (continuesPrevious || streamUs / 1000 > runningMs + 100);
    if (!stale) this.#before = undefined;
    return stale;
  }

  #onLoss(frames: number): void {
    this.#lost += frames;
    this.#link.addToFigure('lost_frames', frames);
    this.#batcher?.miss(frames);
  }

  /** Only the monitor's timer shows every pause: the clocks of a virtual machine stand still with it. */
  #beginGap(pauseUs: number): void {
    this.#closeWindow();
    this.#windowEndUs = 0;
    this.#gap = { unseenMs: pauseUs / 1000 };
  }

  #nextWindow(): void {
    this.#closeWindow();
    const { streamUs } = this.#sample;
    const followsOn =
      this.#windowEndUs > 0 && streamUs >= this.#windowEndUs && streamUs < this.#windowEndUs + this.#windowUs;
    this.#windowEndUs = (followsOn ? this.#windowEndUs : streamUs) + this.#windowUs;
  }

  #closeWindow(): void {
    const window = this.#window;
    if (window.samples === 0) return;
    this.#window = new Window();
    this.#book();
    if (!this.#publishes) return;
    const time = window.unixUs < LATEST_DATE_US ? new Date(window.unixUs / 1000).toISOString() : isoNow();
    this.#link.report({ kind: 'measurement', values: { time, ...window.summary(this.#scale), lost: this.#lost } });
    this.#lost = 0;
  }

  #book(): void {
    const gap = this.#gap;
    const report = {
      counts: { [ENERGY]: this.#flow.energy },
      flow: { ...this.#flow.flow(!gap), unseenMs: gap?.unseenMs },
      // Only a clock that is found unset shows a restart, and not one that could not be compared.
      clockSet: this.#link.memory.clockSet || undefined,
      resumed: gap !== undefined && !gap.isReported,
    };
    if (gap) gap.isReported = true;
    if (!this.#link.reportCounts(report, ACCUMULATOR_RULES).accepted) return;
    this.#gap = undefined;
    this.#flow.onBooked();
  }
}

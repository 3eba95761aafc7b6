import {
  answersOn,
  type Cancel,
  type Cause,
  ExplainedError,
  isoNow,
  monotonicMs,
  Refusal,
  significant,
  tidy,
} from '../../common/index.ts';
import { type CounterPoint, scaleOf } from '../../devices/index.ts';
import {
  type AcceptedCounts,
  dialSetTo,
  heldAmountOf,
  leaveOpenGaps,
  lifetimePulsesOf,
  type Moment,
  msUntilAsking,
  noteDialSet,
  type PeriodValues,
  PLAIN_PULSES,
  periodValues,
  pulsesIn,
  recomputed,
  rescaled,
  rescaledPastRecord,
  type Scale,
  type Step,
  type StoredMeter,
  totalsOf,
  UNKNOWN_PERIODS,
  type UseRecord,
  unitNamed,
  valuesOf,
} from '../../metering/index.ts';
import type { Judged } from '../boards/counts.ts';
import type { Context } from '../context.ts';
import type { DeviceEvent } from '../events.ts';
import type { CounterValues } from '../snapshot.ts';
import { CounterRate } from './counter-rate.ts';
import { LeakWatch } from './leak-watch.ts';
import { Meter, pulsesOf } from './meter.ts';
import { Recorder } from './recorder.ts';

const RATE_DIGITS = 5;

interface Total {
  meter: StoredMeter;
  scale: Scale;
  /** The part of the record that gives the present periods. */
  record: UseRecord | undefined;
  /** The counter was being heard, so no pulse is missing. */
  isLive: boolean;
  /** A total from an earlier run waits for the first reading, so that a start does not emit the old and then the new. */
  wasRead: boolean;
}

/** The meter of a pulse counter, with its dial, its held pulses, its rate and its leak watch. */
export class Counter extends Meter<Total> {
  readonly recorders: [Recorder];
  readonly leakWatch: LeakWatch;
  /** Undefined until the first reading is on the disk, or the device has failed to give one. */
  values: CounterValues | undefined;
  #point: CounterPoint;
  readonly #rate = new CounterRate(() => this.#emitIfDue());
  /** Worked out once after each write. */
  #periods: PeriodValues | undefined;
  /** The counter has been read over the present connection. */
  #isLive = false;
  /** The last reading over this connection, of a device whose silence means that no pulse has come. */
  #quietSince: Moment | undefined;
  /** The device or the disk has failed, so no better total than the saved one is coming. */
  #hasFailed = false;
  #emitted: { text: string; time: string; atMs: number; leak: boolean } | undefined;
  #cancelPause: Cancel | undefined;
  #cancelHeldWait: Cancel | undefined;

  constructor(context: Context, point: CounterPoint) {
    super(context);
    this.#point = point;
    this.recorders = [new Recorder(point.id, context)];
    this.leakWatch = new LeakWatch(context, point);
    const { counters, trail } = context.stored;
    const sinceMs = trail.tallies[point.id]?.latest.at?.wallMs ?? 0;
    if (this.recorders[0].isRecordAheadOfTotal)
      counters[point.id] &&= rescaledPastRecord(counters[point.id] as StoredMeter, scaleOf(point.config), sinceMs);
  }

  get event(): DeviceEvent | undefined {
    return this.values && { kind: 'counter', id: this.#point.id, values: this.values, dialSetTo: this.#dialSetTo };
  }

  get #dialSetTo(): number | null {
    const { meter, scale } = this.saved ?? {};
    return meter?.dial && meter.unit === scale?.unit ? tidy(meter.dial.reading) : null;
  }

  /** The new scale shows with the next write. */
  configure(point: CounterPoint): void {
    this.#rate.setTimeoutMs(point.config.rate_timeout_s * 1000);
    // The pulses since the last write still belong to the old scale.
    this.totalToWrite();
    this.#point = point;
    this.context.stored.firstUnits[point.id] ??= scaleOf(point.config).unit;
    this.recorders[0].setBilling(point.config);
    this.leakWatch.configure(point);
    this.#updatedMeter();
  }

  /** The counter is no longer among the device's points. Its total stays stored. */
  close(): void {
    this.#rate.reset();
    this.leakWatch.configure(undefined);
    this.#cancelPause?.();
    this.showHeld(false);
  }

  override onStep(step: Step, before: AcceptedCounts | undefined, judged: Judged): void {
    const meter = this.#updatedMeter() as StoredMeter;
    const pulses = pulsesOf(step, before);
    super.onStep(step, before, judged);
    this.leakWatch.onStep(step, before, judged);
    this.#quietSince = judged.rules.reportsEachPulse ? judged.report.at : undefined;
    this.#isLive = true;
    const rateBefore = this.#rate.perSecond;
    this.#rate.onStep(step, judged);
    // One damaged count can make one high rate, which must not raise the meter's limit for good.
    if (pulses > 0 && rateBefore && this.#rate.perSecond)
      meter.topRate = Math.max(meter.topRate ?? 0, Math.min(rateBefore, this.#rate.perSecond));
  }

  /** The count no longer comes, so the rate is unknown. */
  onSilence(failed: boolean, now: Moment): void {
    if (this.#quietSince) this.recorders[0].onSilenceEnded(now, this.#quietSince);
    this.#quietSince = undefined;
    this.#isLive = false;
    this.#hasFailed ||= failed;
    if (this.saved) this.saved.isLive = false;
    this.#rate.reset();
    this.#emitIfDue();
  }

  async setDial(reading: number): Promise<undefined> {
    const { store } = this.context;
    const meter = this.hasBeenRead ? this.totalToWrite()?.meter : undefined;
    if (!meter) throw new ExplainedError('This counter has not been read yet. Try again in a moment.');
    const { offset, dial, earlierDials, plainOffset } = meter;
    const stored = this.#updatedMeter() as StoredMeter;
    Object.assign(stored, dialSetTo(reading, meter, scaleOf(this.#point.config), Date.now()));
    if (await store.saveNow()) {
      if (stored.dial !== dial) noteDialSet(this.context.stored, this.#point.id);
      store.saveSoon();
      return;
    }
    Object.assign(stored, { offset, dial, earlierDials, plainOffset });
    throw new Refusal('not_saved', `The reading is unchanged. ${store.error ?? 'The gateway is stopping.'}`);
  }

  recompute(): void {
    const { meter, scale } = this.totalToWrite() ?? {};
    if (!meter || scale?.unit === PLAIN_PULSES)
      throw new ExplainedError('This counter has no total in a unit. Give it pulses_per_unit and unit in the config.');
    this.context.stored.counters[this.#point.id] = recomputed(meter);
  }

  /** Asks the user about held pulses, if `mayAsk`, and once the clock has had its time to settle them. */
  showHeld(mayAsk: boolean): void {
    const { name, stored, clock, timers, problems } = this.context;
    const { id, label, config, isNoMeter } = this.#point;
    const meter = stored.counters[id];
    const pulses = mayAsk && meter && !isNoMeter ? pulsesIn(meter.held) : 0;
    const hasUnit = meter && meter.unit === config.unit && meter.unit !== PLAIN_PULSES;
    const amount = hasUnit ? `${heldAmountOf(meter)} ${meter.unit} (${pulses} pulses)` : `${pulses} pulses`;
    const waitMs = pulses > 0 ? msUntilAsking(stored, id, clock.stamp()) : 0;
    this.#cancelHeldWait?.();
    if (waitMs > 0) this.#cancelHeldWait = timers.after(waitMs, () => this.showHeld(true));
    const topic = `${name}/counter/${id}/held`;
    const message =
      `${label} may have counted ${amount} more than its total shows. The pulses are held, because they are too many ` +
      "for the time, or the board may have restarted. Compare the reading with the meter's dial. If the reading is too " +
      `low, send book to ${topic}; if not, send discard. Home Assistant has a button for each.`;
    const cause: Cause = { code: 'pulses_held', message, answers: answersOn(topic, 'book', 'discard') };
    problems.set(`held ${id}`, pulses > 0 && waitMs <= 0 ? cause : undefined);
  }

  override afterWrite(written: boolean): DeviceEvent | undefined {
    this.#hasFailed ||= this.hasBeenRead && !written;
    this.#periods = undefined;
    return super.afterWrite(written);
  }

  protected totalToWrite(): Total | undefined {
    const meter = this.#updatedMeter();
    if (!meter) return undefined;
    meter.pulses = lifetimePulsesOf(this.context.stored, this.#point.id);
    return {
      meter: { ...meter },
      scale: scaleOf(this.#point.config),
      record: this.recorders[0].shown(),
      isLive: this.#isLive,
      wasRead: this.hasBeenRead,
    };
  }

  /** An event is due if the values have changed, but at most once in `publish_interval_s`. */
  protected dueEvent(): DeviceEvent | undefined {
    if (!this.saved || !(this.saved.wasRead || this.#hasFailed)) return undefined;
    const { meter, scale, record, isLive } = this.saved;
    // While the config gives no unit, the record goes on in the meter's.
    this.#periods ??=
      record && meter.unit === scale.unit
        ? periodValues(record, totalsOf(meter), this.recorders[0].presentPeriods, isLive && this.#isLive)
        : UNKNOWN_PERIODS;
    const { rateUnit, rateFactor } = unitNamed(scale.unit);
    const { perSecond } = this.#rate;
    const { leak } = this.leakWatch;
    const rate = perSecond && significant((perSecond / scale.pulsesPerUnit) * rateFactor, RATE_DIGITS);
    const values = { ...valuesOf(meter, scale), ...this.#periods, leak, rate, rate_unit: rateUnit };
    const text = JSON.stringify([values, this.#dialSetTo]);
    const last = this.#emitted;
    // This runs after any device's write, which must not make unchanged values look new.
    this.values = { ...values, time: text === last?.text ? last.time : isoNow() };
    if (text === last?.text) return undefined;

    this.#cancelPause?.();
    // An alarm does not wait. Without a connection no more is coming, and the gateway may be stopping.
    const mayWait = last && this.#isLive && leak === last.leak;
    const pauseMs = mayWait ? last.atMs + this.#point.config.publish_interval_s * 1000 - monotonicMs() : 0;
    if (pauseMs > 0) this.#cancelPause = this.context.timers.after(pauseMs, () => this.#emitIfDue());
    else this.#emitted = { text, time: this.values.time, atMs: monotonicMs(), leak };
    return pauseMs > 0 ? undefined : this.event;
  }

  #emitIfDue(): void {
    const event = this.dueEvent();
    if (event) this.context.emit(event);
  }

  /** The stored total, put under the config's scale. The ledger begins a new one with plain pulses. */
  #updatedMeter(): StoredMeter | undefined {
    const { counters } = this.context.stored;
    const { id, config } = this.#point;
    const { otherUnits } = counters[id] ?? {};
    counters[id] &&= rescaled(counters[id], scaleOf(config));
    // Held pulses stay with their unit, so the clock must not book them under the next.
    if (counters[id]?.otherUnits !== otherUnits) leaveOpenGaps(this.context.stored, id);
    return counters[id];
  }
}

import { type Cancel, monotonicMs, significant, type Timers } from '../../common/index.ts';
import { type CounterConfig, scaleOf } from '../../devices/index.ts';
import { BUNCH_MS, PulseRate, type Rules, type Step, type TimedReport, unitNamed } from '../../metering/index.ts';

const DECAY_INTERVAL_MS = 10_000;
const NOTICEABLE_CHANGE = 0.05;
const RATE_DIGITS = 5;

/** What a counter needs of the present connection to its device. */
export interface CounterConnection {
  timers: Timers;
  /** The time of the last byte over TCP, where pulses may be held up after it. Undefined on a serial line. */
  heardUntilMs(): number | undefined;
}

/** A counter's rate, in its unit. The rate changes when pulses come, and falls in steps when they do not. */
export class CounterRate {
  value: number | null = null;
  readonly #config: CounterConfig;
  readonly #onChange: () => void;
  #pulses: PulseRate | undefined;
  #count = 0;
  #changedAtMs = 0;
  #cancelDecay: Cancel | undefined;
  #cancelUpdate: Cancel | undefined;

  constructor(config: CounterConfig, onChange: () => void) {
    this.#config = config;
    this.#onChange = onChange;
  }

  onStep(
    { kind, accepted, isUntimed }: Step,
    { late = false }: TimedReport,
    { reportsEachPulse }: Rules,
    connection: CounterConnection,
  ): void {
    const nowMs = monotonicMs();
    const { count } = accepted.latest;
    const timeoutMs = this.#config.rate_timeout_s * 1000;
    const isSteady = this.#pulses !== undefined && !isUntimed && (kind === 'followed' || kind === 'caught_up');
    const grew = count > this.#count;
    this.#count = count;
    if (isSteady) this.#pulses?.observe(count, nowMs, late);
    else this.#pulses = new PulseRate(count, nowMs, timeoutMs);
    if (isSteady && !grew) {
      if (!reportsEachPulse && !late) this.#decay(nowMs, DECAY_INTERVAL_MS * 0.95);
      return;
    }

    const decayLater = (): void => {
      // An unknown rate changes only at the timeout. A timer can fire a millisecond early, and the rate would then be a
      // hair above what the silence allows.
      const untilTimeoutMs = nowMs + timeoutMs - monotonicMs();
      const isUnknown = untilTimeoutMs > 0 && this.#rateAt(monotonicMs()) === null;
      const delayMs = isUnknown ? untilTimeoutMs : Math.min(DECAY_INTERVAL_MS, timeoutMs);
      this.#cancelDecay = connection.timers.afterInput(delayMs + 2, () => {
        this.#decay(connection.heardUntilMs() ?? monotonicMs(), 0);
        if (this.value !== 0) decayLater();
      });
    };
    const update = (): void => this.#set(this.#rateAt(nowMs));
    this.#cancelTimers();
    if (reportsEachPulse) decayLater();
    if (this.#pulses?.mayBeHeldUp) this.#cancelUpdate = connection.timers.afterInput(2 * BUNCH_MS, update);
    else update();
  }

  disconnect(): void {
    this.#cancelTimers();
    this.#pulses = undefined;
    this.value = null;
  }

  #cancelTimers(): void {
    this.#cancelDecay?.();
    this.#cancelUpdate?.();
  }

  #decay(quietUntilMs: number, leastIntervalMs: number): void {
    const rate = this.#rateAt(quietUntilMs);
    if (rate === null) return;
    const isDue = monotonicMs() - this.#changedAtMs >= leastIntervalMs;
    if (rate === 0 || (isDue && rate < (this.value ?? 0) * (1 - NOTICEABLE_CHANGE))) this.#set(rate);
  }

  #rateAt(quietUntilMs: number): number | null {
    const perSecond = this.#pulses?.perSecond(quietUntilMs) ?? null;
    const { unit, pulsesPerUnit } = scaleOf(this.#config);
    return perSecond === null
      ? null
      : significant((perSecond / pulsesPerUnit) * unitNamed(unit).rateFactor, RATE_DIGITS);
  }

  #set(value: number | null): void {
    this.#changedAtMs = monotonicMs();
    if (value === this.value) return;
    this.value = value;
    this.#onChange();
  }
}

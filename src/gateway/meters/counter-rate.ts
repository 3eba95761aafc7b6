import { type Cancel, monotonicMs } from '../../common/index.ts';
import { BUNCH_MS, PulseRate, type Step } from '../../metering/index.ts';
import type { Judged } from '../boards/counts.ts';

const DECAY_INTERVAL_MS = 10_000;
const NOTICEABLE_CHANGE = 0.05;

/** A counter's pulses a second. The rate changes when pulses come, and falls in steps when they do not. */
export class CounterRate {
  perSecond: number | null = null;
  readonly #onChange: () => void;
  #timeoutMs = 0;
  #pulses: PulseRate | undefined;
  #count = 0;
  #changedAtMs = 0;
  /** Set for a device whose silence means that no pulse has come. */
  #decayLater: (() => void) | undefined;
  #cancelDecay: Cancel | undefined;
  #cancelUpdate: Cancel | undefined;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  setTimeoutMs(timeoutMs: number): void {
    if (timeoutMs === this.#timeoutMs) return;
    this.#timeoutMs = timeoutMs;
    this.#cancelDecay?.();
    this.#decayLater?.();
  }

  onStep({ kind, accepted, isUntimed }: Step, { report, rules, connection }: Judged): void {
    const { late = false } = report;
    const { reportsEachPulse } = rules;
    const nowMs = monotonicMs();
    const { count } = accepted.latest;
    const isSteady = this.#pulses !== undefined && !isUntimed && (kind === 'followed' || kind === 'caught_up');
    const grew = count > this.#count;
    this.#count = count;
    if (isSteady) this.#pulses?.observe(count, nowMs, late);
    else this.#pulses = new PulseRate(count, nowMs);
    if (isSteady && !grew) {
      if (!reportsEachPulse && !late) this.#decay(nowMs, DECAY_INTERVAL_MS * 0.95);
      return;
    }

    const decayLater = (): void => {
      // An unknown rate changes only at the timeout. A timer can fire a millisecond early, and the rate would then be a
      // hair above what the silence allows.
      const untilTimeoutMs = nowMs + this.#timeoutMs - monotonicMs();
      const isUnknown = untilTimeoutMs > 0 && this.#rateAt(monotonicMs()) === null;
      const delayMs = isUnknown ? untilTimeoutMs : Math.min(DECAY_INTERVAL_MS, this.#timeoutMs);
      this.#cancelDecay = connection.timers.afterInput(delayMs + 2, () => {
        this.#decay(connection.heardUntilMs() ?? monotonicMs(), 0);
        if (this.perSecond !== 0) decayLater();
      });
    };
    const update = (): void => this.#set(this.#rateAt(nowMs));
    this.#cancelTimers();
    this.#decayLater = reportsEachPulse ? decayLater : undefined;
    this.#decayLater?.();
    if (this.#pulses?.mayBeHeldUp) this.#cancelUpdate = connection.timers.afterInput(2 * BUNCH_MS, update);
    else update();
  }

  reset(): void {
    this.#cancelTimers();
    this.#decayLater = undefined;
    this.#pulses = undefined;
    this.perSecond = null;
  }

  #cancelTimers(): void {
    this.#cancelDecay?.();
    this.#cancelUpdate?.();
  }

  #decay(quietUntilMs: number, leastIntervalMs: number): void {
    const rate = this.#rateAt(quietUntilMs);
    if (rate === null) return;
    const isDue = monotonicMs() - this.#changedAtMs >= leastIntervalMs;
    if (rate === 0 || (isDue && rate < (this.perSecond ?? 0) * (1 - NOTICEABLE_CHANGE))) this.#set(rate);
  }

  #rateAt(quietUntilMs: number): number | null {
    return this.#pulses?.perSecond(quietUntilMs, this.#timeoutMs) ?? null;
  }

  #set(perSecond: number | null): void {
    this.#changedAtMs = monotonicMs();
    if (perSecond === this.perSecond) return;
    this.perSecond = perSecond;
    this.#onChange();
  }
}

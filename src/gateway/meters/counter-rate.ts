import { type Cancel, monotonicMs } from '../../common/index.ts';
import { BUNCH_MS, type Checkpoint, isGap, PulseRate, type Step } from '../../metering/index.ts';
import type { Judged } from '../boards/counts.ts';

const DECAY_INTERVAL_MS = 10_000;
const LEAST_FALL = 0.05;
/** A fall of this size does not wait for `DECAY_INTERVAL_MS`. */
const STEEP_FALL = 0.3;

/** A counter's pulses a second. The rate changes when pulses come, and falls in steps when they do not. */
export class CounterRate {
  perSecond: number | null = null;
  readonly #onChange: () => void;
  #timeoutMs = 0;
  #pulses: PulseRate | undefined;
  #source: Pick<Judged, 'rules' | 'connection'> | undefined;
  #changedAtMs = 0;
  #cancelDecay: Cancel | undefined;
  #cancelUpdate: Cancel | undefined;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  setTimeoutMs(timeoutMs: number): void {
    if (timeoutMs === this.#timeoutMs) return;
    this.#timeoutMs = timeoutMs;
    this.#watchSilence();
  }

  onStep({ kind, accepted: { latest, confirmed }, isUntimed }: Step, { report, rules, connection }: Judged): void {
    const { late = false } = report;
    const nowMs = monotonicMs();
    // A count that had to wait for its confirmation is older than the report.
    const timeOf = ({ at = report.at }: Checkpoint): number => nowMs - (report.at.uptimeMs - at.uptimeMs);
    const atMs = timeOf(latest);
    const goesOn = !isUntimed && (kind === 'followed' || kind === 'caught_up') ? this.#pulses : undefined;
    const start = kind === 'first' && !isGap(confirmed.at, report.at) ? confirmed : latest;
    const pulses = goesOn ?? new PulseRate(start.count, timeOf(start), late);
    const grew = (goesOn || timeOf(start) < atMs) && pulses.observe(latest.count, atMs, late, rules);
    this.#pulses = pulses;
    this.#source = { rules, connection };
    if (goesOn && !grew) {
      if (rules.reportsEachPulse) return;
      if (!late) this.#decay(atMs, DECAY_INTERVAL_MS * 0.95);
    } else {
      const update = (): void => this.#set(this.#rateAt(atMs));
      this.#cancelUpdate?.();
      if (pulses.mayBeHeldUp) this.#cancelUpdate = connection.timers.afterInput(2 * BUNCH_MS, update);
      else update();
    }
    this.#watchSilence();
  }

  reset(): void {
    this.#cancelDecay?.();
    this.#cancelUpdate?.();
    this.#pulses = undefined;
    this.perSecond = null;
  }

  /** Lets the rate fall while the device is silent, if its silence means that no pulse has come. */
  #watchSilence(): void {
    this.#cancelDecay?.();
    if (!this.#pulses || !this.#source) return;
    const { rules, connection } = this.#source;
    const quietMs = monotonicMs() - this.#pulses.lastPulseAtMs;
    const untilTellingMs = this.#pulses.silenceTellsAfterMs(rules) - quietMs;
    if (untilTellingMs === Number.POSITIVE_INFINITY) return;
    // An unknown rate changes only at the timeout.
    const longestMs = this.#rateAt(monotonicMs()) === null ? this.#timeoutMs : DECAY_INTERVAL_MS;
    const untilTimeoutMs = quietMs < this.#timeoutMs ? this.#timeoutMs - quietMs : this.#timeoutMs;
    const delayMs = Math.max(untilTellingMs, Math.min(longestMs, untilTimeoutMs));
    // A timer can fire a millisecond early, and the rate would then be a hair above what the silence allows.
    this.#cancelDecay = connection.timers.afterInput(delayMs + 2, () => {
      // A network may hold pulses up. A device that is never asked gives no sign of that, so it gets one interval.
      const trustedMs = rules.reportsEachPulse ? 0 : monotonicMs() - DECAY_INTERVAL_MS;
      this.#decay(Math.max(connection.heardUntilMs() ?? monotonicMs(), trustedMs), 0);
      if (this.perSecond !== 0) this.#watchSilence();
    });
  }

  #decay(quietUntilMs: number, leastIntervalMs: number): void {
    const rate = this.#rateAt(quietUntilMs);
    if (rate === null) return;
    const leastFall = monotonicMs() - this.#changedAtMs >= leastIntervalMs ? LEAST_FALL : STEEP_FALL;
    if (rate === 0 || rate < (this.perSecond ?? 0) * (1 - leastFall)) this.#set(rate);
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

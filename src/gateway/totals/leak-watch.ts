import { type Cancel, HOUR_MS, type OwnProblems, type Timers } from '../../common/index.ts';
import type { CounterPoint } from '../../devices/index.ts';
import { flowAfter, isLeak, type LeakLimits, type Moment, type UnbrokenFlow } from '../../metering/index.ts';
import type { StoredCounter } from './stored-counter.ts';

/** Tells of a counter that has counted for `leak_after_h` with no pause. It switches nothing. */
export class LeakWatch {
  leak = false;
  readonly #point: CounterPoint;
  readonly #stored: Pick<StoredCounter, 'record'>;
  readonly #problems: Pick<OwnProblems, 'set'>;
  readonly #limits: LeakLimits | undefined;
  #cancelPause: Cancel | undefined;

  constructor(point: CounterPoint, stored: Pick<StoredCounter, 'record'>, problems: Pick<OwnProblems, 'set'>) {
    const { leak_after_h: afterH, leak_pause_min: pauseMin } = point.config;
    this.#point = point;
    this.#stored = stored;
    this.#problems = problems;
    this.#limits = afterH === undefined ? undefined : { afterMs: afterH * HOUR_MS, pauseMs: pauseMin * 60_000 };
    this.#setFlow(this.#limits && stored.record?.flow);
  }

  /** `timers` are those of the connection: only a counter that is heard can be seen to pause. */
  onReading(pulses: number, now: Moment, previous: Moment | undefined, timers: Timers, onChange: () => void): void {
    if (!this.#limits) return;
    const flow = flowAfter(this.#stored.record?.flow, pulses, now, previous, this.#limits);
    if (this.#setFlow(flow)) onChange();
    this.#cancelPause?.();
    if (!flow || !this.leak) return;
    const leftMs = this.#limits.pauseMs - flow.quietMs;
    this.#cancelPause = timers.afterInput(leftMs, () => this.#setFlow(undefined) && onChange());
  }

  /** Tells whether `leak` has changed. */
  #setFlow(flow: UnbrokenFlow | undefined): boolean {
    const { record } = this.#stored;
    if (record) record.flow = flow;
    const leak = this.#limits !== undefined && isLeak(flow, this.#limits);
    if (leak === this.leak) return false;
    this.leak = leak;
    const { id, label, config } = this.#point;
    const message =
      `${label} has counted for ${config.leak_after_h} h with no pause of ${config.leak_pause_min} min. Look for a leak, ` +
      'or for something that was left running. If such use is normal here, raise leak_after_h or lower leak_pause_min.';
    this.#problems.set(`leak ${id}`, leak ? { code: 'continuous_flow', message } : undefined);
    return true;
  }
}

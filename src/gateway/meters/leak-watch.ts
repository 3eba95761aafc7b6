import { type Cancel, HOUR_MS } from '../../common/index.ts';
import type { CounterPoint } from '../../devices/index.ts';
import { flowAfter, isLeak, type LeakLimits, type Moment, type UnbrokenFlow } from '../../metering/index.ts';
import type { Judged } from '../boards/counts.ts';
import type { Context } from '../context.ts';

/** Tells of a counter that has counted for `leak_after_h` with no pause. It switches nothing. */
export class LeakWatch {
  leak = false;
  readonly #context: Context;
  #point: CounterPoint;
  #limits: LeakLimits | undefined;
  #cancelPause: Cancel | undefined;

  constructor(context: Context, point: CounterPoint) {
    this.#context = context;
    this.#point = point;
  }

  get #flow(): UnbrokenFlow | undefined {
    return this.#context.stored.counters[this.#point.id]?.flow;
  }

  /** Without a point, the watch ends. */
  configure(point: CounterPoint | undefined): void {
    const { leak_after_h: afterH, leak_pause_min: pauseMin = 0 } = point?.config ?? {};
    this.#point = point ?? this.#point;
    // The next reading times the pause again, by the new limit.
    this.#cancelPause?.();
    this.#limits = afterH === undefined ? undefined : { afterMs: afterH * HOUR_MS, pauseMs: pauseMin * 60_000 };
    this.#setFlow(this.#limits && this.#flow);
  }

  onReading(pulses: number, previous: Moment | undefined, { report, connection }: Judged): void {
    if (!this.#limits) return;
    const flow = flowAfter(this.#flow, pulses, report.at, previous, this.#limits);
    this.#setFlow(flow);
    this.#cancelPause?.();
    // Only a counter that is heard can be seen to pause, so the timer is the connection's.
    if (flow && this.leak)
      this.#cancelPause = connection.timers.afterInput(this.#limits.pauseMs - flow.quietMs, () =>
        this.#setFlow(undefined),
      );
  }

  #setFlow(flow: UnbrokenFlow | undefined): void {
    const { stored, store, problems } = this.#context;
    const { id, label, config } = this.#point;
    if (stored.counters[id]) stored.counters[id].flow = flow;
    const leak = this.#limits !== undefined && isLeak(flow, this.#limits);
    if (leak !== this.leak) void store.saveNow();
    this.leak = leak;
    const message =
      `${label} has counted for ${config.leak_after_h} h with no pause of ${config.leak_pause_min} min. Look for a leak, ` +
      'or for something that was left running. If such use is normal here, raise leak_after_h or lower leak_pause_min.';
    problems.set(`leak ${id}`, leak ? { code: 'continuous_flow', message } : undefined);
  }
}

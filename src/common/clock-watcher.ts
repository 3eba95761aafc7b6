import { EventEmitter } from 'node:events';
import { clockSkewMs, LEAST_CLOCK_STEP_MS, localDayOf, monotonicMs } from './clock.ts';
import type { Timers } from './timers.ts';

const TICK_MS = 1000;
const LATE_TICK_MS = 1500;
/** Input that piled up during a standstill has been read within this time. */
const CATCH_UP_MS = 200;

/** Notices three things that raise no event: the clock is set, a day begins, the process has stood still. */
export class ClockWatcher extends EventEmitter<{ clockSet: [stepMs: number]; newDay: [] }> {
  #skewMs = clockSkewMs();
  #day = localDayOf(Date.now());
  #tickAtMs = Number.POSITIVE_INFINITY;
  #wokeAtMs = Number.NEGATIVE_INFINITY;

  constructor() {
    super();
    this.setMaxListeners(0); // each device listens
  }

  /** True if input that is read now may have waited in a buffer. */
  get stoodStill(): boolean {
    const nowMs = monotonicMs();
    return nowMs - this.#tickAtMs > LATE_TICK_MS || nowMs - this.#wokeAtMs < CATCH_UP_MS;
  }

  start(timers: Timers): void {
    this.#tickAtMs = monotonicMs();
    timers.every(TICK_MS, () => this.#tick());
  }

  #tick(): void {
    const nowMs = monotonicMs();
    if (nowMs - this.#tickAtMs > LATE_TICK_MS) this.#wokeAtMs = nowMs;
    this.#tickAtMs = nowMs;
    this.check();
  }

  /** Call this before taking a date. Else the new date would be shifted along with those of the wrong clock. */
  check(): void {
    const stepMs = clockSkewMs() - this.#skewMs;
    this.#skewMs += stepMs;
    if (Math.abs(stepMs) >= LEAST_CLOCK_STEP_MS) this.emit('clockSet', stepMs);

    const day = localDayOf(Date.now());
    if (day === this.#day) return;
    this.#day = day;
    this.emit('newDay');
  }
}

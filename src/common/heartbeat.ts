import { EventEmitter } from 'node:events';
import { clockSkewMs, LEAST_CLOCK_STEP_MS, localDayOf, monotonicMs } from './clock.ts';
import type { Timers } from './timers.ts';

const BEAT_MS = 1000;
const LATE_BEAT_MS = 1500;
/** What piled up during a standstill has been read by then. */
const CATCH_UP_MS = 200;

/** Notices what no event tells: that the clock was set, that a day has begun, that the process stood still. */
export class Heartbeat extends EventEmitter<{ clockSet: [stepMs: number]; newDay: [] }> {
  #skewMs = clockSkewMs();
  #day = localDayOf(Date.now());
  #beatAtMs = Number.POSITIVE_INFINITY;
  #wokeAtMs = Number.NEGATIVE_INFINITY;

  constructor() {
    super();
    this.setMaxListeners(0); // each device listens
  }

  /** What is read now may have waited in a buffer. */
  get stoodStill(): boolean {
    const nowMs = monotonicMs();
    return nowMs - this.#beatAtMs > LATE_BEAT_MS || nowMs - this.#wokeAtMs < CATCH_UP_MS;
  }

  start(timers: Timers): void {
    this.#beatAtMs = monotonicMs();
    timers.every(BEAT_MS, () => this.#beat());
  }

  #beat(): void {
    const nowMs = monotonicMs();
    if (nowMs - this.#beatAtMs > LATE_BEAT_MS) this.#wokeAtMs = nowMs;
    this.#beatAtMs = nowMs;
    this.lookAtClock();
  }

  /** Whatever dates something calls this first, so that it is not moved with the dates that were wrong. */
  lookAtClock(): void {
    const stepMs = clockSkewMs() - this.#skewMs;
    this.#skewMs += stepMs;
    if (Math.abs(stepMs) >= LEAST_CLOCK_STEP_MS) this.emit('clockSet', stepMs);

    const day = localDayOf(Date.now());
    if (day === this.#day) return;
    this.#day = day;
    this.emit('newDay');
  }
}

import { EventEmitter } from 'node:events';
import { clockSkewMs, LEAST_CLOCK_STEP_MS, monotonicMs, type Stamp } from './clock.ts';
import type { Machine } from './machine.ts';
import { clamp } from './numbers.ts';
import { useTimeZone } from './time-zone.ts';
import { atMost, type Cancel, type Timers } from './timers.ts';

const MINUTE_MS = 60_000;
const TICK_MS = 1000;
/** The ticks slow down while nothing counts. A standstill of up to 3.5 s can then go unnoticed, and spoil the first rate. */
const IDLE_TICK_MS = 3000;
const IDLE_AFTER_MS = 30_000;
const LATE_BY_MS = 500;
/** What a standstill has held up in a network or an adapter arrives within this time. */
const CATCH_UP_MS = 200;
/** The pause between two questions about the clock doubles up to this, as some machines never synchronise. */
const LONGEST_SYNC_PAUSE_MS = 3_600_000;
/** The ports wait for the first answer, and an owed OFF with them, so the wait is short. */
const FIRST_ANSWER_MS = 500;

/** Notices what raises no event: the clock is set or synchronised, a day begins, the process has stood still. */
export class ClockWatcher extends EventEmitter<{ clockSet: [stepMs: number]; synchronised: []; newDay: [] }> {
  readonly #machine: Machine;
  #skewMs = clockSkewMs();
  #uptimeSkewMs: number;
  #synced: boolean;
  #unsyncedSinceMs = monotonicMs();
  #askSyncAtMs = 0;
  #day = localDay();
  #minute: number | undefined;
  #tickIsLateAtMs = Number.POSITIVE_INFINITY;
  #countedAtMs = monotonicMs();
  /** Set from the end of a standstill until the input that piled up has been read. */
  #cancelCatchUp: Cancel | undefined;

  constructor(machine: Machine) {
    super();
    this.#machine = machine;
    this.#uptimeSkewMs = machine.uptimeMs() - monotonicMs();
    this.#synced = machine.isClockSynchronised(false) === true;
  }

  /** True if input that is read now may have waited in a buffer. */
  get stoodStill(): boolean {
    return monotonicMs() > this.#tickIsLateAtMs || this.#cancelCatchUp !== undefined;
  }

  stamp(): Stamp {
    const uptimeMs = Math.round(monotonicMs() + this.#uptimeSkewMs);
    return { wallMs: Date.now(), synced: this.#synced, boot: this.#machine.bootId, uptimeMs };
  }

  /** Resolves when the machine has told whether its clock is synchronised, or is slow to. */
  async start(timers: Timers): Promise<void> {
    const nextIntervalMs = (): number => {
      const nowMs = monotonicMs();
      const intervalMs = nowMs - this.#countedAtMs > IDLE_AFTER_MS ? IDLE_TICK_MS : TICK_MS;
      this.#tickIsLateAtMs = nowMs + intervalMs + LATE_BY_MS;
      return intervalMs;
    };
    timers.checkEvery(nextIntervalMs, () => this.#tick(timers));
    if (!this.#synced) await atMost(FIRST_ANSWER_MS, this.#askSync(monotonicMs()));
  }

  /** Call this when a count has changed. */
  onCounted(): void {
    this.#countedAtMs = monotonicMs();
  }

  /** Call this before taking a date, so that a step of the clock is handled first and does not shift that date too. */
  check(): void {
    const stepMs = clockSkewMs() - this.#skewMs;
    this.#skewMs += stepMs;
    if (Math.abs(stepMs) >= LEAST_CLOCK_STEP_MS) this.#onStep(stepMs);

    // In every zone, a day begins with a whole minute.
    const minute = Math.floor(Date.now() / MINUTE_MS);
    if (minute === this.#minute) return;
    this.#minute = minute;
    const day = localDay();
    if (day === this.#day) return;
    this.#day = day;
    this.emit('newDay');
  }

  /** Days begin at other moments from now on. */
  setTimeZone(zone: string): void {
    useTimeZone(zone);
    this.#day = localDay();
    this.emit('newDay');
  }

  #tick(timers: Timers): void {
    const nowMs = monotonicMs();
    if (nowMs > this.#tickIsLateAtMs) this.#catchUp(timers);
    this.check();
    if (!this.#synced && nowMs >= this.#askSyncAtMs) void this.#askSync(nowMs);
  }

  /** Catching up ends only once input has been read, because a busy machine may not get to it within a fixed time. */
  #catchUp(timers: Timers): void {
    this.#cancelCatchUp?.();
    this.#cancelCatchUp = timers.afterInput(CATCH_UP_MS, () => {
      this.#cancelCatchUp = undefined;
    });
  }

  #onStep(stepMs: number): void {
    // A machine that has slept shows the same step. Its uptime includes the sleep, and the monotonic clock does not.
    this.#uptimeSkewMs = Math.max(this.#uptimeSkewMs, this.#machine.uptimeMs() - monotonicMs());
    this.#synced = false;
    this.#unsyncedSinceMs = monotonicMs();
    this.#askSyncAtMs = 0;
    this.emit('clockSet', stepMs);
  }

  async #askSync(nowMs: number): Promise<void> {
    this.#askSyncAtMs = nowMs + clamp(nowMs - this.#unsyncedSinceMs, TICK_MS, LONGEST_SYNC_PAUSE_MS);
    if (!(await this.#machine.isClockSynchronised(true))) return;
    this.check();
    this.#synced = true;
    this.emit('synchronised');
  }
}

function localDay(): number {
  const date = new Date();
  return Date.UTC(date.getFullYear(), date.getMonth(), date.getDate());
}

import { monotonicMs } from './clock.ts';

export type Cancel = () => void;

/** Clearing and saving a command wait this long, so that the kernel can send the command's bytes first. */
export const AFTER_THE_WRITE_MS = 2;

/** A regular check runs on the longest of these beats that fits its interval, so that checks share their wake-ups. */
const SHARED_BEATS_MS = [3000, 1000];
/** A timer may fire this much off its time, and still counts as on the beat. */
const JITTER_MS = 2;
/** The fraction of a millisecond between the clock of Node's timers and `monotonicMs`. */
const PHASE_MS = (Number(process.hrtime.bigint()) / 1e6 - monotonicMs()) % 1;

/** Waking up is most of an idle gateway's cost. Gives the time to the last beat within `limitMs`, or else that limit. */
function untilSharedWakeUp(limitMs: number): number {
  const beatMs = SHARED_BEATS_MS.find((each) => each <= limitMs) ?? (SHARED_BEATS_MS.at(-1) as number);
  const nowMs = Math.floor(monotonicMs() + PHASE_MS);
  const delayMs = Math.floor((nowMs + limitMs + JITTER_MS) / beatMs) * beatMs - nowMs;
  return delayMs > JITTER_MS ? delayMs : limitMs;
}

/** Timers that all end with one signal. An error in a callback goes to `onError`, not to the process. */
export class Timers {
  readonly signal: AbortSignal;
  readonly #onError: ((error: unknown) => void) | undefined;
  readonly #running = new Set<NodeJS.Timeout>();
  readonly #waiting = new Set<(reason: unknown) => void>();

  constructor(signal: AbortSignal, onError?: (error: unknown) => void) {
    this.signal = signal;
    this.#onError = onError;
    signal.addEventListener('abort', () => this.#end(), { once: true });
  }

  after(delayMs: number, action: () => void): Cancel {
    if (this.signal.aborted) return () => {};
    const timer = setTimeout(() => {
      this.#running.delete(timer);
      this.#run(action);
    }, delayMs);
    return this.#track(timer);
  }

  /** As `after`, but waiting input is read first. Else a process that has stood still would see a false silence. */
  afterInput(delayMs: number, action: () => void): Cancel {
    let cancelled = false;
    const cancel = this.after(delayMs, () => setImmediate(() => cancelled || this.signal.aborted || this.#run(action)));
    return () => {
      cancelled = true;
      cancel();
    };
  }

  every(intervalMs: number, action: () => void): Cancel {
    if (this.signal.aborted) return () => {};
    return this.#track(setInterval(() => this.#run(action), intervalMs));
  }

  /** As `afterInput`, for a check that may come early. It shares its wake-up with the other checks. */
  checkWithin(limitMs: number, check: () => void): Cancel {
    return this.afterInput(untilSharedWakeUp(limitMs), check);
  }

  /** As `every`, on the shared wake-ups, so a check may come early. A function gives each interval anew. */
  checkEvery(intervalMs: number | (() => number), check: () => void): void {
    this.after(untilSharedWakeUp(typeof intervalMs === 'number' ? intervalMs : intervalMs()), () => {
      try {
        check();
      } finally {
        this.checkEvery(intervalMs, check);
      }
    });
  }

  /**
   * Waits for `begin`'s callback. Gives undefined after `timeoutMs`, and rejects when the signal ends.
   * `graceMs` is asked when the time is up, and may add to it once.
   */
  waitFor<Value>(
    timeoutMs: number,
    begin: (done: (value: Value) => void) => void,
    graceMs?: () => number,
  ): Promise<Value | undefined> {
    return new Promise((resolve, reject) => {
      this.signal.throwIfAborted();
      let cancel: Cancel | undefined;
      const finish = (value?: Value): void => {
        cancel?.();
        this.#waiting.delete(reject);
        resolve(value);
      };
      this.#waiting.add(reject);
      // `begin` goes first, so that setting the timer does not delay what it sends.
      try {
        begin(finish);
      } catch (error) {
        reject(error);
        finish();
      }
      if (!this.#waiting.has(reject)) return;
      cancel = this.afterInput(timeoutMs, () => {
        const moreMs = graceMs?.() ?? 0;
        if (moreMs > 0) cancel = this.afterInput(moreMs, finish);
        else finish();
      });
    });
  }

  async sleep(delayMs: number): Promise<void> {
    await this.waitFor(delayMs, () => {});
  }

  /** As `sleep`, but may end early, on a shared wake-up. */
  sleepAtMost(limitMs: number): Promise<void> {
    return this.sleep(untilSharedWakeUp(limitMs));
  }

  #track(timer: NodeJS.Timeout): Cancel {
    this.#running.add(timer);
    return () => {
      clearTimeout(timer);
      this.#running.delete(timer);
    };
  }

  #run(action: () => void): void {
    try {
      action();
    } catch (error) {
      if (!this.#onError) throw error;
      this.#onError(error);
    }
  }

  #end(): void {
    for (const timer of this.#running) clearTimeout(timer);
    for (const reject of this.#waiting) reject(this.signal.reason);
  }
}

/** Waits for `work` to end either way, but no longer than `limitMs`. */
export async function atMost(limitMs: number, work: Promise<unknown> | undefined): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const limit = new Promise((resolve) => {
    timer = setTimeout(resolve, limitMs);
  });
  await Promise.race([work?.catch(() => {}), limit]);
  clearTimeout(timer);
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}

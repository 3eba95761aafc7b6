export type Cancel = () => void;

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
      const finish = (value?: Value): void => {
        cancel();
        this.#waiting.delete(reject);
        resolve(value);
      };
      let cancel = this.afterInput(timeoutMs, () => {
        const moreMs = graceMs?.() ?? 0;
        if (moreMs > 0) cancel = this.afterInput(moreMs, finish);
        else finish();
      });
      this.#waiting.add(reject);
      begin(finish);
    });
  }

  async sleep(delayMs: number): Promise<void> {
    await this.waitFor(delayMs, () => {});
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

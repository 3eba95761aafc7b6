import { monotonicMs } from './clock.ts';

/** Allows a burst of `size`, and then one each `refillMs`. */
export class Budget {
  readonly #size: number;
  readonly #refillMs: number;
  /** The time at which the budget will be full again. */
  #fullAtMs = Number.NEGATIVE_INFINITY;

  constructor(size: number, refillMs: number) {
    this.#size = size;
    this.#refillMs = refillMs;
  }

  take(): boolean {
    const nowMs = monotonicMs();
    if (this.#fullAtMs - nowMs > (this.#size - 1) * this.#refillMs) return false;
    this.#fullAtMs = Math.max(this.#fullAtMs, nowMs) + this.#refillMs;
    return true;
  }
}

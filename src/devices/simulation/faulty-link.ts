import { monotonicMs, type Timers } from '../../common/index.ts';
import type { Random } from './random.ts';

export interface Faults {
  /** The chance of each byte to be lost. */
  drop?: number;
  /** The chance of each byte to have one bit flipped. */
  flip?: number;
  /** Each piece is late by up to this much. The order is kept. */
  delayMs?: number;
  /** Bytes arrive in pieces of up to this many. */
  chunk?: number;
}

/** One direction of a bad cable. `faults` is read at each use, so a test can mend or break it. */
export class FaultyLink {
  readonly #faults: Faults;
  readonly #random: Random;
  readonly #timers: Timers;
  readonly #deliver: (bytes: Uint8Array) => void;
  readonly #underWay: { dueMs: number; bytes: Uint8Array }[] = [];

  constructor(faults: Faults, random: Random, timers: Timers, deliver: (bytes: Uint8Array) => void) {
    this.#faults = faults;
    this.#random = random;
    this.#timers = timers;
    this.#deliver = deliver;
  }

  send(bytes: Uint8Array): void {
    const { chunk, delayMs } = this.#faults;
    const damaged = this.#damage(bytes);
    for (let at = 0; at < damaged.length; ) {
      const end = chunk ? at + 1 + Math.floor(this.#random() * chunk) : damaged.length;
      const piece = damaged.subarray(at, end);
      at = end;
      if (!delayMs && this.#underWay.length === 0) {
        this.#deliver(piece);
        continue;
      }
      this.#underWay.push({ dueMs: monotonicMs() + this.#random() * (delayMs ?? 0), bytes: Uint8Array.from(piece) });
      if (this.#underWay.length === 1) this.#deliverWhatIsDue();
    }
  }

  #damage(bytes: Uint8Array): Uint8Array {
    const { drop = 0, flip = 0 } = this.#faults;
    if (drop === 0 && flip === 0) return bytes;
    return Uint8Array.from(bytes)
      .filter(() => this.#random() >= drop)
      .map((byte) => (this.#random() < flip ? byte ^ (1 << Math.floor(this.#random() * 8)) : byte));
  }

  #deliverWhatIsDue(): void {
    for (let next = this.#underWay[0]; next; next = this.#underWay[0]) {
      const waitMs = next.dueMs - monotonicMs();
      if (waitMs > 0) {
        this.#timers.after(waitMs, () => this.#deliverWhatIsDue());
        return;
      }
      this.#deliver(next.bytes);
      this.#underWay.shift();
    }
  }
}

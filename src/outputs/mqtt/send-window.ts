import { clamp, monotonicMs } from '../../common/index.ts';

const LEAST_BYTES = 1024;
const MOST_BYTES = 32 * 1024;
/** What the bytes under way may add to the link's own delay. */
const MOST_ADDED_MS = 400;
const MEASURE_AGAIN_MS = 30_000;

/** How many bytes may be on their way to the broker. A relay's state cannot overtake those, so a slow link gets fewer. */
export class SendWindow {
  bytes = MOST_BYTES / 4;
  /** The link's own delay: the quickest answer to a packet that was sent since `#measuredFromMs`. */
  #quickestMs = Number.POSITIVE_INFINITY;
  #measuredFromMs = monotonicMs();

  /** The broker has confirmed `newBytes` more, by answering a packet that had `aheadBytes` under way with it. */
  onAnswer(newBytes: number, aheadBytes: number, sentAtMs: number): void {
    if (sentAtMs < this.#measuredFromMs) return;
    const nowMs = monotonicMs();
    const tookMs = nowMs - sentAtMs;
    this.#quickestMs = Math.min(this.#quickestMs, tookMs);
    const allowedMs = this.#quickestMs + MOST_ADDED_MS;
    if (tookMs <= allowedMs) this.#resize(this.bytes + newBytes);
    else if (nowMs - this.#measuredFromMs < MEASURE_AGAIN_MS) this.#resize((aheadBytes * allowedMs) / tookMs);
    else {
      // The link's own delay may have grown, which only a link that has run empty shows.
      this.#quickestMs = Number.POSITIVE_INFINITY;
      this.#measuredFromMs = nowMs;
      this.#resize(0);
    }
  }

  #resize(bytes: number): void {
    this.bytes = clamp(bytes, LEAST_BYTES, MOST_BYTES);
  }
}

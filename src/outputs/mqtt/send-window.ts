import { clamp } from '../../common/index.ts';

const LEAST_BYTES = 1024;
const MOST_BYTES = 32 * 1024;
/** What the bytes under way may add to the link's own delay. */
const MOST_ADDED_MS = 400;

/** How many bytes may be on their way to the broker. A relay's state cannot overtake those, so a slow link gets fewer. */
export class SendWindow {
  bytes = MOST_BYTES / 4;
  #quickestMs = Number.POSITIVE_INFINITY;

  /** The broker has confirmed `newBytes` more, by answering a packet after `tookMs`, which had `aheadBytes` under way with it. */
  onAnswer(newBytes: number, aheadBytes: number, tookMs: number): void {
    this.#quickestMs = Math.min(this.#quickestMs, tookMs);
    const allowedMs = this.#quickestMs + MOST_ADDED_MS;
    const bytes = tookMs > allowedMs ? (aheadBytes * allowedMs) / tookMs : this.bytes + newBytes;
    this.bytes = clamp(bytes, LEAST_BYTES, MOST_BYTES);
  }
}

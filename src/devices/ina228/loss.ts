const SEQUENCE_MODULUS = 256;
const INTERVALS_TO_LEARN = 8;

/** Counts the frames that did not arrive. Samples and events share one 8-bit sequence number. */
export class LossCounter {
  #nextSequence = -1;
  #skipped = 0;
  #lastUs = Number.NaN;
  #intervals = 0;
  #intervalSumUs = 0;

  onEvent(sequence: number): void {
    if (this.#nextSequence >= 0) this.#skipped += (sequence - this.#nextSequence) & 0xff;
    this.#nextSequence = (sequence + 1) & 0xff;
  }

  /** How many frames were lost since the previous sample. */
  onSample(sequence: number, streamUs: number): number {
    this.onEvent(sequence);
    const skipped = this.#skipped;
    const gapUs = streamUs - this.#lastUs;
    this.#skipped = 0;
    this.#lastUs = streamUs;

    // The pace is learnt from the samples: a slow converter sends fewer than were asked for, and that is no loss.
    const missing = (gapUs * this.#intervals) / this.#intervalSumUs - 1;
    if (this.#intervals >= INTERVALS_TO_LEARN && missing - skipped > SEQUENCE_MODULUS / 2) {
      // Only the time shows whole wraps of the sequence number. A gap that fits no whole number of them is a pause.
      const lost = skipped + SEQUENCE_MODULUS * Math.round((missing - skipped) / SEQUENCE_MODULUS);
      return Math.abs(missing - lost) <= 2 + missing * 0.03 ? lost : skipped;
    }
    if (skipped === 0 && gapUs > 0) {
      this.#intervals++;
      this.#intervalSumUs += gapUs;
    }
    return skipped;
  }
}

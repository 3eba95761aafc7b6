import type { SampleBatch } from '../../devices/index.ts';

/** A shorter pause between batches may only be a correction of the monitor's clock. */
const LEAST_SILENT_GAP_US = 50_000;

/** Finds where samples are missing. A batch gives only their number, and nothing counts batches lost on MQTT. */
export class GapFinder {
  #lastUs: number | undefined;
  /** The time from one sample to the next, where none is lost. */
  #intervalUs = Number.POSITIVE_INFINITY;

  /** By the index of a sample, how many are missing before it. */
  missingIn({ time_us: startUs, offset_us: offsets, lost }: SampleBatch): Map<number, number> {
    const spanUs = offsets.at(-1) ?? 0;
    const leadUs = startUs - (this.#lastUs ?? startUs);
    let unplaced = this.#lastUs === undefined ? 0 : lost;
    this.#lastUs = startUs + spanUs;
    if (lost === 0 && spanUs > 0) this.#intervalUs = spanUs / (offsets.length - 1);

    const roomIn = (us: number): number => Math.max(0, Math.round(us / this.#intervalUs) - 1);
    if (leadUs >= LEAST_SILENT_GAP_US && roomIn(leadUs) > unplaced + 1) unplaced += roomIn(leadUs);
    const missing = new Map<number, number>();
    if (unplaced === 0) return missing;

    const pauses = offsets.map((offsetUs, index) => ({
      index,
      us: index > 0 ? offsetUs - (offsets[index - 1] as number) : leadUs,
    }));
    pauses.sort((a, b) => b.us - a.us);
    for (const { index, us } of pauses) {
      const share = Math.min(unplaced, roomIn(us));
      if (share > 0) missing.set(index, share);
      unplaced -= share;
    }
    const widest = pauses[0]?.index ?? 0;
    return missing.set(widest, (missing.get(widest) ?? 0) + unplaced);
  }
}

/** A rate always spans at least this long, so that the jitter of a serial line does not show in it. */
const SHORTEST_SPAN_MS = 900;
/** Pulses that arrive closer than this have waited together in a buffer. */
export const BUNCH_MS = 15;
const NOTICEABLE_FALL = 0.02;
const MAX_CHECKPOINTS = 1000;

interface Checkpoint {
  count: number;
  atMs: number;
}

interface Timing {
  checkpoints: Checkpoint[];
  perSecond: number | null;
}

/** Pulses a second, from the times at which a count grew. Delayed pulses are counted, but not timed. */
export class PulseRate {
  #timing: Timing = { checkpoints: [], perSecond: null };
  /** The timing without the last arrival, which may yet turn out to be the first of a bunch. */
  #before: Timing = this.#timing;
  #count: number;
  #quietSinceMs: number;
  #bunchSinceMs = Number.NEGATIVE_INFINITY;

  /** Starts from a count whose last pulse came at an unknown time. */
  constructor(count: number, atMs: number) {
    this.#count = count;
    this.#quietSinceMs = atMs;
  }

  /** The last pulse lowered the rate, as a delayed one would. The rate stands if none follows within `BUNCH_MS`. */
  get mayBeHeldUp(): boolean {
    const { perSecond } = this.#timing;
    return (
      perSecond !== null && perSecond < (this.#before.perSecond ?? Number.POSITIVE_INFINITY) * (1 - NOTICEABLE_FALL)
    );
  }

  observe(count: number, atMs: number, late: boolean): void {
    if (count <= this.#count) return;
    // Closely spaced pulses that go on for long come from a fast meter, not from a buffer.
    const inBunch = atMs - this.#quietSinceMs < BUNCH_MS && atMs - this.#bunchSinceMs < SHORTEST_SPAN_MS;
    this.#count = count;
    this.#quietSinceMs = atMs;
    if (inBunch) {
      this.#timing = this.#before;
      return;
    }
    this.#bunchSinceMs = atMs;
    this.#before = this.#timing;
    if (!late) this.#timing = timed(this.#timing, { count, atMs });
  }

  /** Null until two pulses have been timed. The rate is capped at one pulse in the time since the last pulse. */
  perSecond(quietUntilMs: number, timeoutMs: number): number | null {
    const quietMs = quietUntilMs - this.#quietSinceMs;
    if (quietMs >= timeoutMs) return 0;
    const { perSecond } = this.#timing;
    return perSecond === null ? null : Math.min(perSecond, 1000 / Math.max(0, quietMs));
  }
}

function timed({ checkpoints, perSecond }: Timing, checkpoint: Checkpoint): Timing {
  const index = checkpoints.findLastIndex(({ atMs }) => checkpoint.atMs - atMs >= SHORTEST_SPAN_MS);
  const from = checkpoints[index];
  return {
    checkpoints: [...checkpoints.slice(Math.max(0, index, checkpoints.length - MAX_CHECKPOINTS)), checkpoint],
    perSecond: from ? ((checkpoint.count - from.count) * 1000) / (checkpoint.atMs - from.atMs) : perSecond,
  };
}

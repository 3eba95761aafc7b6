/** A rate always spans at least this long, so that the jitter of a serial line does not show in it. */
const SHORTEST_SPAN_MS = 900;
/** Pulses that arrive closer than this have waited together in a buffer. */
export const BUNCH_MS = 15;
const NOTICEABLE_FALL = 0.02;
const MAX_MARKS = 1000;

interface Mark {
  count: number;
  atMs: number;
}

interface Timing {
  marks: Mark[];
  perSecond: number | null;
}

/** Pulses a second, from the times at which a count grew. Pulses that were held up are counted, but not timed. */
export class PulseRate {
  readonly #timeoutMs: number;
  #timing: Timing = { marks: [], perSecond: null };
  /** The timing without the last arrival, which may yet turn out to be the first of a bunch. */
  #before: Timing = this.#timing;
  #count: number;
  #quietSinceMs: number;
  #bunchSinceMs = Number.NEGATIVE_INFINITY;

  /** Starts from a count whose last pulse came at an unknown time. */
  constructor(count: number, atMs: number, timeoutMs: number) {
    this.#count = count;
    this.#quietSinceMs = atMs;
    this.#timeoutMs = timeoutMs;
  }

  /** The last pulse has lowered the rate, as the first of a bunch would. It stands if none follows within `BUNCH_MS`. */
  get mayBeHeldUp(): boolean {
    const { perSecond } = this.#timing;
    return (
      perSecond !== null && perSecond < (this.#before.perSecond ?? Number.POSITIVE_INFINITY) * (1 - NOTICEABLE_FALL)
    );
  }

  observe(count: number, atMs: number, late: boolean): void {
    if (count <= this.#count) return;
    // A bunch that goes on and on is a fast meter.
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

  /** Null until two pulses have been timed. With no pulse since, it cannot be more than one in that time. */
  perSecond(quietUntilMs: number): number | null {
    const quietMs = quietUntilMs - this.#quietSinceMs;
    if (quietMs >= this.#timeoutMs) return 0;
    const { perSecond } = this.#timing;
    return perSecond === null ? null : Math.min(perSecond, 1000 / Math.max(0, quietMs));
  }
}

function timed({ marks, perSecond }: Timing, mark: Mark): Timing {
  const index = marks.findLastIndex(({ atMs }) => mark.atMs - atMs >= SHORTEST_SPAN_MS);
  const from = marks[index];
  return {
    marks: [...marks.slice(Math.max(0, index, marks.length - MAX_MARKS)), mark],
    perSecond: from ? ((mark.count - from.count) * 1000) / (mark.atMs - from.atMs) : perSecond,
  };
}

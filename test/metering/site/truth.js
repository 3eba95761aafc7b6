/** A pulse may be dated this much later than it came, as it waits for a report or two. */
const LATE_MS = 45_000;
/** A clock that is behind by less than this moves no dates when it is set. */
const EARLY_MS = 120_000;
/** After a kill, a gap reaches back to the last write, which an idle meter has once in a quarter-hour. */
const UNSAVED_MS = 16 * 60_000;

/** What has really happened to one meter, by the true time. It judges the periods that the gateway gives. */
export class Truth {
  /** Each is spread evenly over its time. The gateway cannot know those that `mayLack`. */
  #uses = [];
  #gaps = [];
  #noises = [];

  noteUse(pulses, fromMs, toMs = fromMs + 1, mayLack = false) {
    if (pulses > 0) this.#uses.push({ pulses, fromMs, toMs, mayLack });
  }

  /** In a gap in which the board `wasOff`, or may seem so, every period may be marked. */
  noteGap(fromMs, toMs, wasOff) {
    this.#gaps.push({ fromMs: fromMs - UNSAVED_MS, toMs: toMs + LATE_MS, wasOff });
  }

  /** The total was early by so many pulses. */
  noteNoise(pulses, fromMs, toMs) {
    this.#noises.push({ pulses, fromMs, toMs });
  }

  /** What is wrong with a period that is not marked. */
  faultOfExact({ startMs, endMs, used }) {
    const noise = sumOf(this.#noises.filter((each) => overlaps(each, startMs - LATE_MS, endMs + LATE_MS)));
    const sure = this.#uses.filter(({ mayLack }) => !mayLack);
    const least = Math.floor(shareOf(sure, startMs + EARLY_MS, endMs - LATE_MS)) - noise - 1;
    const most = Math.ceil(shareOf(this.#uses, startMs - LATE_MS, endMs + EARLY_MS)) + noise + 1;
    return used < least || used > most ? `has an exact ${used}, and not ${least} to ${most}` : undefined;
  }

  /** A mark needs its reason. */
  faultOfEstimate({ startMs, endMs }) {
    const explains = (gap) =>
      gap.wasOff ? overlaps(gap, startMs, endMs) : [startMs, endMs].some((atMs) => overlaps(gap, atMs, atMs));
    return this.#gaps.some(explains) ? undefined : 'is marked for no reason';
  }
}

const overlaps = ({ fromMs, toMs }, startMs, endMs) => fromMs <= endMs && toMs >= startMs;
const sumOf = (list) => list.reduce((sum, { pulses }) => sum + pulses, 0);
const shareOf = (uses, startMs, endMs) =>
  uses.reduce((sum, { pulses, fromMs, toMs }) => {
    const ms = Math.min(toMs, endMs) - Math.max(fromMs, startMs);
    return ms > 0 ? sum + (pulses * ms) / (toMs - fromMs) : sum;
  }, 0);

import { type ClockWatcher, HOUR_MS, monotonicMs } from '../common/index.ts';
import { findPoint, type Point } from '../devices/index.ts';
import type { Conclusion, Ledger } from '../metering/index.ts';
import type { Emit } from './events.ts';
import type { DeviceHealth } from './snapshot.ts';

/** An Andino that counts falling edges adds a count to each idle input, within this time of a boot or of that setting. */
const SETTLE_MS = 1000;
const DAMAGE_REMEMBERED_MS = HOUR_MS;

/** An input with a counter shows even a press that begins and ends between two reports. */
export function showsPresses(point: Point, points: readonly Point[]): boolean {
  return point.kind === 'input' && findPoint(points, 'counter', point.id) !== undefined;
}

interface PressesInputs {
  ledger: Pick<Ledger, 'trail'>;
  figures: Pick<DeviceHealth, 'bad_frames'>;
  clock: Pick<ClockWatcher, 'stoodStill'>;
  emit: Emit;
}

/** Emits a `press` when an input has counted. People switch things with these, so an old or doubtful one is left out. */
export class Presses {
  readonly #inputs: PressesInputs;
  #ids: string[] = [];
  /** By input: the lifetime count up to which presses have been emitted or left out. */
  readonly #handled = new Map<string, number>();
  #settledAtMs = 0;
  #reportAtMs = Number.NEGATIVE_INFINITY;
  #badFrames = 0;
  #damagedAtMs = Number.NEGATIVE_INFINITY;

  constructor(inputs: PressesInputs) {
    this.#inputs = inputs;
  }

  setPoints(points: readonly Point[]): void {
    this.#ids = points.filter((point) => showsPresses(point, points)).map(({ id }) => id);
  }

  /** What the next report adds to the counts may be old, or no press at all. */
  interrupt(): void {
    this.#settledAtMs = monotonicMs() + SETTLE_MS;
  }

  /** The report is already in the ledger. */
  onReport(conclusion: Conclusion): void {
    if (conclusion === 'garbled' || this.#ids.length === 0) return;
    const { ledger, figures, clock, emit } = this.#inputs;
    const nowMs = monotonicMs();
    if (conclusion !== 'ran_on') this.interrupt();
    const isFresh = this.#reportAtMs >= this.#settledAtMs && !clock.stoodStill;
    if (isFresh && figures.bad_frames > this.#badFrames) this.#damagedAtMs = nowMs;
    this.#badFrames = figures.bad_frames;
    this.#reportAtMs = nowMs;
    // One damaged digit looks like a press, so on a line with damage a second report must agree.
    const needsSecondReport = isFresh && nowMs - this.#damagedAtMs < DAMAGE_REMEMBERED_MS;

    for (const id of this.#ids) {
      const accepted = ledger.trail.tallies[id];
      if (!accepted) continue;
      const { latest, confirmed } = accepted;
      const handled = this.#handled.get(id) ?? latest.count;
      const count = needsSecondReport ? Math.min(latest.count, Math.max(confirmed.count, handled)) : latest.count;
      this.#handled.set(id, count);
      if (isFresh && count > handled) emit({ kind: 'press', id, count: count - handled });
    }
  }
}
